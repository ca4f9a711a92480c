"""The default solver: the window's quadratic programme in its dual form, on LAPACK and SciPy's NNLS.

A window on BSM1 has hundreds of unknowns, but few readings and fewer active bounds. The dual has one unknown
for each of these rows. Its matrix is their covariance, which one backward sweep over the stages gives, so
no matrix of the whole path is formed, and neither P nor Q is inverted.
"""

import numpy as np
from scipy.linalg import cholesky, solve_triangular
from scipy.optimize import nnls

from neuroobs.observers.mhe.window import FEASIBILITY, INFEASIBLE, NOT_CONVERGED, SolveFailed, Window
from neuroobs.signals import Array

_RIDGE = 1e-12
"""The share of its own variance that is added to each row, so that redundant constraints do no harm."""


def solve(window: Window) -> Array:
    """The best path. A bound joins the dual only once a solution has crossed it."""
    prior = window.undisturbed()
    side = np.zeros((2, *prior.shape), dtype=bool)
    slack = 1e-3 * FEASIBILITY * window.scale
    while True:
        path = _solve_with_bounds(window, prior, side)
        crossed = np.array([path < window.lower - slack, path > window.upper + slack])
        if not (crossed & ~side).any():
            break
        side |= crossed
    if not np.isfinite(path).all():
        raise SolveFailed(NOT_CONVERGED)
    if not window.is_feasible(path):
        raise SolveFailed(INFEASIBLE)
    return path


def _solve_with_bounds(window: Window, prior: Array, side: np.ndarray) -> Array:
    """`side` marks the lower and the upper bounds to respect, shape (2, N + 1, n)."""
    rows, nodes, targets, noise = _rows(window, side)
    if not len(rows):
        return prior
    covariance, effects = _sweep(window, rows, nodes)
    least = (1e-3 * FEASIBILITY * np.abs(rows) @ window.scale) ** 2 + np.finfo(float).tiny
    covariance += np.diag(noise + _RIDGE * covariance.diagonal() + least * (noise == 0))
    multipliers = _multipliers(covariance, targets - np.sum(rows * prior[nodes], axis=1), int(side.sum()))
    return window.path(effects @ multipliers)


def _rows(window: Window, side: np.ndarray) -> tuple[Array, np.ndarray, Array, Array]:
    """Readings and constraints, row·x[node] = target + noise, and then the bounds, row·x[node] ≥ target."""
    stages = window.stages
    is_upper, node, state = np.nonzero(side)
    bounds = np.zeros((len(node), len(window.mean)))
    bounds[np.arange(len(node)), state] = 1 - 2 * is_upper
    limits = np.where(is_upper, -window.upper[state], window.lower[state])
    return (
        np.vstack([*(part for stage in stages for part in (stage.H, stage.G)), bounds]),
        np.concatenate([*(np.full(len(s.y) + len(s.g), k) for k, s in enumerate(stages, 1)), node]),
        np.concatenate([*(part for stage in stages for part in (stage.y, stage.g)), limits]),
        np.concatenate([*(part for stage in stages for part in (stage.R, 0 * stage.g)), np.zeros(len(node))]),
    )


def _sweep(window: Window, rows: Array, nodes: np.ndarray) -> tuple[Array, Array]:
    """The rows' covariance (m, m), and their covariance with the errors of `Window.path`, (N + 1, n, m)."""
    adjoints, covariance = rows.copy(), np.zeros((len(rows), len(rows)))
    effects = np.zeros((len(window.stages) + 1, len(rows), len(window.mean)))
    for k in range(len(window.stages), -1, -1):
        later = np.flatnonzero(nodes >= k)  # an error reaches only the rows from its own node on
        adjoint = adjoints[later]
        effects[k, later] = effect = adjoint @ (window.stages[k - 1].Q if k else window.P)
        covariance[np.ix_(later, later)] += effect @ adjoint.T
        if k:
            adjoints[later] = adjoint @ window.stages[k - 1].F
    return covariance, effects.transpose(0, 2, 1)


def _multipliers(S: Array, residual: Array, bounds: int) -> Array:
    """Minimise ½ νᵀSν − νᵀ·residual = ½‖Lᵀν − L⁻¹·residual‖², where the last `bounds` of ν are not negative.

    Lᵀ is upper triangular, so the other entries can always zero their own rows.
    """
    try:
        L = cholesky(S, lower=True)
        whitened = solve_triangular(L, residual, lower=True)
        if bounds:
            corner = L[-bounds:, -bounds:].T
            sizes = np.linalg.norm(corner, axis=0)
            whitened[-bounds:] = corner / sizes @ nnls(corner / sizes, whitened[-bounds:])[0]
    except (ValueError, RuntimeError):  # not positive definite, not finite, or out of iterations
        raise SolveFailed(NOT_CONVERGED) from None
    return np.asarray(solve_triangular(L, whitened, lower=True, trans="T", check_finite=False))
