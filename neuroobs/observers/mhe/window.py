"""The estimation problem over one window, linearised: what a solver is given."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from neuroobs.signals import Array

INFEASIBLE = "the constraints cannot be met"
NOT_CONVERGED = "the solver did not converge"

FEASIBILITY = 1e-6
"""How far a solution may miss a bound or a constraint, as a share of the states' scale."""


class SolveFailed(Exception):
    """A window has no usable solution. The estimator reports the reason and goes on."""


@dataclass(frozen=True)
class LinearStage:
    """x = offset + F·(x before) + w, with cov(w) = Q; y = H x + v, with var(v) = R; and G x = g."""

    offset: Array  # (n,)
    F: Array  # (n, n)
    Q: Array  # (n, n), may be singular
    H: Array  # (p, n)
    y: Array  # (p,)
    R: Array  # (p,), above zero
    G: Array  # (s, n)
    g: Array  # (s,)


@dataclass(frozen=True)
class Window:
    """Minimise ‖x₀ − mean‖²_P⁻¹ + Σ ‖w‖²_Q⁻¹ + Σ ‖v‖²_R⁻¹ over the path x₀ … x_N, within the constraints.

    The bounds hold for the whole path. Where P or Q is singular, the error stays within its range.
    """

    mean: Array
    P: Array
    stages: Sequence[LinearStage]
    lower: Array
    upper: Array
    scale: Array

    def path(self, errors: Array) -> Array:
        """The states, shape (N + 1, n), from x₀ − mean and each stage's w, in the same shape."""
        path = errors.copy()
        path[0] += self.mean
        for k, stage in enumerate(self.stages):
            path[k + 1] += stage.offset + stage.F @ path[k]
        return path

    def undisturbed(self) -> Array:
        """The path without any error."""
        return self.path(np.zeros((len(self.stages) + 1, len(self.mean))))

    def is_feasible(self, path: Array) -> bool:
        """Whether a path keeps the bounds and the constraints."""
        slack = FEASIBILITY * self.scale
        return bool(np.all((path >= self.lower - slack) & (path <= self.upper + slack))) and all(
            np.all(np.abs(stage.G @ x - stage.g) <= np.abs(stage.G) @ slack)
            for stage, x in zip(self.stages, path[1:], strict=True)
        )


Solver = Callable[[Window], Array]
"""Gives the best path, shape (N + 1, n), or raises `SolveFailed`."""
