"""BSM1 with some of its states held still, which is how a subsystem sees its neighbours."""

from collections.abc import Sequence

import numpy as np

from neuroobs.errors import SimulationError
from neuroobs.kernels import Record, kernel
from neuroobs.plants import bsm1
from neuroobs.plants.bsm1_model import Bsm1Model
from neuroobs.plants.integrator import DECAY, N_STAGES, POINT, SHORTEST_STEP, SLOPE, even_step, take_stage
from neuroobs.plants.parameters import Plant
from neuroobs.signals import Array


@kernel
def _advance(x: Array, u: Array, p: Record, days: float, free: Array, work: Array) -> bool:
    """As `bsm1.advance`, for dx/dt = free · f(x, u)."""
    for i in range(x.size):
        work[POINT, i] = x[i]
    h = days
    while days > 0:
        for stage in range(N_STAGES):
            bsm1.derivative(work[POINT], u, p, work[SLOPE])
            for i in range(x.size):
                work[SLOPE, i] *= free[i]
            if stage == 0:
                longest = bsm1.plan_step(x, u, p, work[SLOPE], work[DECAY])
                if not longest > SHORTEST_STEP:
                    return False
                h = even_step(days, longest)
            take_stage(stage, x, h, work)
        days -= h
    return True


class HeldBsm1Model(Bsm1Model):
    """`step` leaves the `held` states alone."""

    def __init__(self, plant: Plant, held: Sequence[str]) -> None:
        super().__init__(plant)
        self._free = np.array([float(name not in held) for name in self.states])

    def step(self, x: Array, u: Array, days: float) -> Array:
        x = np.array(x, dtype=float)
        if not _advance(x, u, self.parameters, float(days), self._free, self._work):
            raise SimulationError("A part of BSM1 cannot be integrated from this state with these inputs.")
        return x
