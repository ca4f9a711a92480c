"""Shor's r-algorithm: subgradient descent in a space dilated along differences of subgradients."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from neuroobs.signals import Array

Objective = Callable[[Array], tuple[float, Array]]
"""From a point to the value and any subgradient there."""

_DILATION = 3.0
_SHRINK, _GROW, _STEPS_BEFORE_GROWING = 0.95, 1.2, 3
_LONGEST_SEARCH = 500
_ROUNDING = 1e-12
"""A gain below this share of the value is none."""


class Minimum(NamedTuple):
    """The best point that was visited."""

    x: Array
    value: float
    converged: bool


def minimise(objective: Objective, start: Array, tolerance: float = 1e-9, iterations: int = 0) -> Minimum:
    """Minimise a convex function that need not be smooth, until an iteration moves less than `tolerance`.

    Each iteration walks along −B Bᵀg in equal steps until the slope turns, and the step's length adapts to
    how many that took. Then B ← B·(I + (1/α − 1) ξξᵀ), where ξ is the unit vector along Bᵀ(g_new − g).
    It also ends when rounding has long kept the value from falling. Unless given, the limit on
    `iterations` grows with the number of unknowns.
    """
    x, B, length = np.array(start, dtype=float), np.eye(len(start)), 1.0
    value, gradient = objective(x)
    best, last_gain, patience = Minimum(x, value, False), 0, 100 + 3 * len(x)
    for iteration in range(iterations or 500 + 150 * len(x)):
        transformed = gradient @ B
        if not (size := np.linalg.norm(transformed)) or iteration > last_gain + patience:
            return best._replace(converged=True)
        direction, before, previous = B @ transformed / size, x, gradient
        for steps in range(1, _LONGEST_SEARCH + 1):
            x = x - length * direction
            value, gradient = objective(x)
            if not np.isfinite(value):
                return best
            if value < best.value - _ROUNDING * abs(best.value):
                last_gain = iteration
            if value <= best.value:
                best = Minimum(x, value, False)
            if direction @ gradient <= 0:
                break
            if steps % _STEPS_BEFORE_GROWING == 0:
                length *= _GROW
        else:
            return best
        if np.linalg.norm(x - before) < tolerance:
            return best._replace(converged=True)
        if steps == 1:
            length *= _SHRINK
        xi = (gradient - previous) @ B
        B += np.outer(B @ xi, (1 / _DILATION - 1) / (xi @ xi) * xi)
    return best
