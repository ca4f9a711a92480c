"""Some of a model's states as a model of their own, whose further inputs are the other states."""

from collections.abc import Sequence

import numpy as np

from neuroobs.plants.model import Model, Outputs
from neuroobs.signals import Array


class Subsystem(Model):
    """dx_i/dt = f_i(x_i, x_j, u), with the neighbours' states x_j constant over a step like any input.

    `whole` is the plant's model, in a form whose `step` leaves all but `states` as they are.
    """

    def __init__(self, whole: Model, states: Sequence[str]) -> None:
        inside = np.array([name in states for name in whole.states])
        self.whole = whole
        self.own, self.others = np.flatnonzero(inside), np.flatnonzero(~inside)
        self.states = tuple(whole.states[i] for i in self.own)
        self.inputs = (*whole.inputs, *(whole.states[i] for i in self.others))
        self.scale, self.lower = whole.scale[self.own], whole.lower[self.own]
        self._plant_inputs = len(whole.inputs)
        self._block = self.own[:, None] * len(inside) + self.own

    def input_vector(self, u: Array, whole_state: Array) -> Array:
        """The plant's inputs, then the neighbours' part of `whole_state`."""
        return np.concatenate((u, whole_state[self.others]))

    def block(self, matrix: Array) -> Array:
        """This subsystem's diagonal block of a square matrix over all states."""
        return matrix.take(self._block)

    def derivative(self, x: Array, u: Array) -> Array:
        return self.whole.derivative(*self._embedded(x, u))[self.own]

    def jacobian(self, x: Array, u: Array) -> Array:
        return self.block(self.whole.jacobian(*self._embedded(x, u)))

    def step(self, x: Array, u: Array, days: float) -> Array:
        return self.whole.step(*self._embedded(x, u), days)[self.own]

    def outputs(self, signals: Sequence[str]) -> Outputs:
        """Any signal of the plant, with its Jacobian by this subsystem's states."""
        of_whole = self.whole.outputs(signals)

        def evaluate(x: Array, u: Array) -> tuple[Array, Array]:
            values, jacobian = of_whole(*self._embedded(x, u))
            return values, jacobian.take(self.own, axis=1)

        return evaluate

    def _embedded(self, x: Array, u: Array) -> tuple[Array, Array]:
        state = np.empty(len(self.whole.states))
        state[self.own], state[self.others] = x, u[self._plant_inputs :]
        return state, u[: self._plant_inputs]
