"""The paper's solver: the window as one non-smooth function with an exact penalty, for Shor's r-algorithm.

The unknowns z are the start's error and each stage's noise, in standard deviations. The work grows with the
cube of their number, so this is for small models.
"""

from functools import partial

import numpy as np

from neuroobs.observers.mhe.shor import minimise
from neuroobs.observers.mhe.window import INFEASIBLE, NOT_CONVERGED, SolveFailed, Window
from neuroobs.signals import Array

_WEIGHTS = (1e1, 1e3, 1e5, 1e7)
"""Tried in turn. Above the greatest Lagrange multiplier, the penalised minimum is the constrained one."""
_LEAST_VARIANCE = 1e-14
"""Directions with less than this share of the greatest variance hold no error."""


def solve(window: Window) -> Array:
    """The best path: that of the least ½‖z‖² + ½‖v‖²_R⁻¹ + weight · Σ distance to each constraint."""
    prior, by_z = window.undisturbed(), _sensitivities(window)
    nodes = list(zip(window.stages, prior[1:], by_z[1:], strict=True))
    A = np.vstack([stage.H @ slope / np.sqrt(stage.R)[:, None] for stage, _, slope in nodes])
    b = np.concatenate([(stage.y - stage.H @ x) / np.sqrt(stage.R) for stage, x, _ in nodes])
    rows = np.vstack([*by_z, *(stage.G @ slope for stage, _, slope in nodes)])
    missed = [stage.g - stage.G @ x for stage, x, _ in nodes]
    low, high = (np.concatenate([*(limit - prior), *missed]) for limit in (window.lower, window.upper))
    sizes = np.linalg.norm(rows, axis=1)
    movable = (sizes > 0) & (np.isfinite(low) | np.isfinite(high))
    sizes = sizes[movable]
    rows, low, high = rows[movable] / sizes[:, None], low[movable] / sizes, high[movable] / sizes

    def penalised(weight: float, z: Array) -> tuple[float, Array]:
        misfit, values = A @ z - b, rows @ z
        excess = values - np.minimum(np.maximum(values, low), high)
        signs = weight * np.sign(excess)
        return (z @ z + misfit @ misfit) / 2 + signs @ excess, z + misfit @ A + signs @ rows

    z = np.zeros(by_z.shape[2])
    for weight in _WEIGHTS:
        z, _, converged = minimise(partial(penalised, weight), z)
        if not converged:
            raise SolveFailed(NOT_CONVERGED)
        if window.is_feasible(path := prior + by_z @ z):
            return np.asarray(path)
    raise SolveFailed(INFEASIBLE)


def _sensitivities(window: Window) -> Array:
    """∂path/∂z, shape (N + 1, n, unknowns)."""
    roots = [_root(matrix, window.scale) for matrix in (window.P, *(stage.Q for stage in window.stages))]
    ends = np.cumsum([root.shape[1] for root in roots])
    by_z = np.zeros((len(roots), len(window.mean), ends[-1]))
    for k, root in enumerate(roots):
        if k:
            by_z[k] = window.stages[k - 1].F @ by_z[k - 1]
        by_z[k, :, ends[k] - root.shape[1] : ends[k]] = root
    return by_z


def _root(covariance: Array, scale: Array) -> Array:
    """L with L Lᵀ = covariance, and as many columns as its rank."""
    variances, directions = np.linalg.eigh(covariance / np.outer(scale, scale))
    kept = variances > _LEAST_VARIANCE * max(variances[-1], 0)
    return np.asarray(scale[:, None] * directions[:, kept] * np.sqrt(variances[kept]))
