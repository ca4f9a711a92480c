"""A model's states and inputs along evenly spaced times."""

from typing import NamedTuple

import numpy as np

from neuroobs.plants.model import Model
from neuroobs.signals import Array


class Trajectory(NamedTuple):
    """Row k of `u` acts from row k of `x` to the next, which is `days` later."""

    x: Array  # (rows, states)
    u: Array  # (rows, inputs)
    days: float


def follow(model: Model, start: Array, u: Array, days: float) -> Trajectory:
    """Simulate from `start`, with each row of `u` held for `days`."""
    x = np.empty((len(u), len(start)))
    x[0] = start
    for row in range(1, len(u)):
        x[row] = model.step(x[row - 1], u[row - 1], days)
    return Trajectory(x, u, days)
