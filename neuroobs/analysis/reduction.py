"""How well a reduced model follows the plant, and its outputs fitted anew."""

import warnings
from dataclasses import replace

import numpy as np
from scipy.integrate import ODEintWarning, odeint

from neuroobs.analysis.accuracy import accuracy
from neuroobs.errors import SimulationError
from neuroobs.plants.candidates import CANDIDATES, candidate_weights
from neuroobs.plants.layout import STATES
from neuroobs.plants.reduced_model import ReducedModel
from neuroobs.plants.trajectory import Trajectory, follow
from neuroobs.signals import Array

REIDENTIFIED = tuple(name for name in CANDIDATES if name.startswith("COD_f"))
"""The six outputs that Yin and Liu fit anew."""
_SHOWN_STATES = ("S_S_5", "X_BH_5", "S_NH_5")


class ContinuousReducedModel(ReducedModel):
    """Yin and Liu's way to advance: the projected equations themselves, by a stiff solver. It is far slower."""

    def step(self, x: Array, u: Array, days: float) -> Array:
        with warnings.catch_warnings():
            warnings.simplefilter("error", ODEintWarning)
            try:
                path = odeint(
                    lambda xi, _: self.derivative(xi, u),
                    x,
                    [0.0, days],
                    Dfun=lambda xi, _: self.jacobian(xi, u),
                    rtol=1e-5,
                    atol=1e-4,
                    mxstep=20_000,
                )
            except ODEintWarning:
                raise SimulationError("The projected equations cannot be integrated.") from None
        return np.asarray(path[-1])


def shadow(model: ReducedModel, plant: Trajectory) -> Array:
    """The reduced states ξ, shape (rows, order), from the plant's first state and under its inputs."""
    return follow(model, model.project(plant.x[0]), plant.u, plant.days).x


def h2_index(truth: Array, approximation: Array, floor: float = 0.0) -> float:
    """√(Σ over rows and states of ((x − x̄)/x)²), over the true values x that are above `floor`."""
    counted = truth > floor
    return float(np.linalg.norm((truth - approximation)[counted] / truth[counted]))


def state_errors(truth: Array, estimate: Array) -> dict[str, float]:
    """The error, in % of the mean, of the median one among the 145 states and of three in tank 5."""
    errors = {
        name: accuracy(true, estimated).get("error_pct", np.nan)
        for name, true, estimated in zip(STATES, truth.T, estimate.T, strict=True)
    }
    median = float(np.nanmedian(list(errors.values())))
    return {"median_state_pct": median} | {f"{name}_pct": errors[name] for name in _SHOWN_STATES}


def reidentified(model: ReducedModel, snapshots: Trajectory) -> ReducedModel:
    """`model` with the plant's filtered COD regressed on the model's own states, over one unbroken run."""
    xi = shadow(model, snapshots)
    regressors = np.column_stack([np.ones(len(xi)), xi])
    measured = snapshots.x @ candidate_weights()[[CANDIDATES.index(name) for name in REIDENTIFIED]].T
    betas = np.linalg.lstsq(regressors, measured)[0].T.copy()
    return ReducedModel(model.full, replace(model.basis, outputs=dict(zip(REIDENTIFIED, betas, strict=True))))
