"""A `NeuralObserver` behind the observers' contract: signals in, estimates with their spread out."""

import math
from typing import Self, TypeVar

import torch

from neuroobs.errors import InputError, SimulationError
from neuroobs.observers.contract import Briefing, Observer, Snapshot
from neuroobs.observers.rhonn.blueprint import Blueprint, Channel
from neuroobs.observers.rhonn.luenberger import Bookmark, NeuralObserver
from neuroobs.observers.rhonn.network import HighOrderNetwork
from neuroobs.settings import Settings
from neuroobs.signals import Estimate, Sample

_LEAST_LAB_VARIANCE = 1e-6


class RhonnSettings(Settings):
    """What every RHONN can be told."""

    learn: bool = True
    """False freezes the weights."""


SettingsT = TypeVar("SettingsT", bound=RhonnSettings)


def build_module(blueprint: Blueprint) -> NeuralObserver:
    """The torch module for a blueprint, with zero weights and gains."""
    network = HighOrderNetwork(
        blueprint.neurons, [channel.name for channel in blueprint.inputs], blueprint.beta
    )
    measured = [channel.name for channel in blueprint.measured]
    return NeuralObserver(network, measured, blueprint.learners, eta=blueprint.eta, delayed=blueprint.delayed)


class Rhonn(Observer[SettingsT]):
    """The base of the presets. `module` is the torch module and `blueprint` its structure."""

    learns_from_lab = True

    def __init__(self, briefing: Briefing, settings: SettingsT, stored: Snapshot) -> None:
        super().__init__(briefing, settings)
        self.restore(stored)
        told = (*briefing.readings, *briefing.inputs)
        if lacking := [signal for signal in self.blueprint.required if signal not in told]:
            raise InputError(f"{self.kind} needs {', '.join(lacking)}, but is given only {', '.join(told)}.")

    @classmethod
    def rebuilt(cls, briefing: Briefing, settings: SettingsT, snapshot: Snapshot) -> Self:
        return cls(briefing, settings, snapshot)

    def begin(self, sample: Sample) -> None:
        first = dict(zip(self.module.network.inputs, self._inputs(sample, []), strict=True))
        for neuron, source in self.blueprint.starts_at.items():
            self.module.state[0, self._row[neuron]] = first[source]

    def advance(self, sample: Sample) -> Estimate:
        flags: list[str] = []
        u, y = self._inputs(sample, flags), self._readings(sample, flags)
        with torch.inference_mode():
            both = self.module.state.new_tensor([u + y])
            x = self.module(both[:, : len(u)], both[:, len(u) :], self.settings.learn)[0].tolist()
            if not math.isfinite(sum(x)):
                raise SimulationError(
                    f"{self.name} diverged at t = {sample.t:.4f} d: its state is not finite."
                )
            if self.learns_from_lab and self.settings.learn and (sample.drawn or self._bookmarks):
                self._take_lab(sample, x)
            mean, sd = self._estimates(x)
            diagnostics = self._diagnostics()
        return Estimate(sample.t, mean, sd, tuple(dict.fromkeys(flags)), diagnostics)

    def snapshot(self) -> Snapshot:
        tensors = dict(self.module.state_dict())
        for n, (bookmark, _) in enumerate(self._bookmarks.values()):
            tensors |= {f"bookmark.{n}.offset": bookmark.offset, f"bookmark.{n}.H": bookmark.H}
        facts = {
            "blueprint": self.blueprint.model_dump(mode="json", exclude_defaults=True),
            "last_inputs": self._last_inputs,
            "bookmarks": [[*draw, variance] for draw, (_, variance) in self._bookmarks.items()],
            "taught": self._taught,
        }
        return Snapshot({name: tensor.cpu().numpy() for name, tensor in tensors.items()}, facts)

    def restore(self, snapshot: Snapshot) -> None:
        tensors, facts = (
            {name: torch.tensor(array) for name, array in snapshot.arrays.items()},
            snapshot.facts,
        )
        self.blueprint = Blueprint.parse(facts["blueprint"])
        self.module = build_module(self.blueprint)
        self._bookmarks: dict[tuple[str, float], tuple[Bookmark, float]] = {
            (signal, t): (
                Bookmark(tensors.pop(f"bookmark.{n}.offset"), tensors.pop(f"bookmark.{n}.H")),
                variance,
            )
            for n, (signal, t, variance) in enumerate(facts.get("bookmarks", ()))
        }
        self.module.load_state_dict(tensors)
        self._last_inputs: list[float] = list(facts.get("last_inputs", [0.0] * len(self.blueprint.inputs)))
        self._taught: bool = facts.get("taught", False)
        self._row = {neuron: row for row, neuron in enumerate(self.blueprint.neurons)}
        self._targets = {channel.signal: channel for channel in self.blueprint.targets}

    def _inputs(self, sample: Sample, flags: list[str]) -> list[float]:
        """The encoded inputs. A missing one keeps its last value."""
        values = {**sample.inputs, **sample.readings}
        for n, channel in enumerate(self.blueprint.inputs):
            encoded = _encoded(channel, values, flags)
            if not math.isnan(encoded):
                self._last_inputs[n] = encoded
        return self._last_inputs

    def _readings(self, sample: Sample, flags: list[str]) -> list[float]:
        values = {**sample.inputs, **sample.readings}
        return [_encoded(channel, values, flags) for channel in self.blueprint.measured]

    def _take_lab(self, sample: Sample, x: list[float]) -> None:
        for signal in sample.drawn:
            if channel := self._targets.get(signal):
                marked = self.module.bookmark(channel.name), self._own_variance(channel, x)
                self._bookmarks[signal, sample.t] = marked
        for result in sample.lab:
            if (result.signal, result.taken) in self._bookmarks:
                bookmark, variance = self._bookmarks[result.signal, result.taken]
                channel, noise = self._targets[result.signal], self.briefing.lab_noise
                # The logarithm of a noisy value is too low on average, by half its variance.
                value = channel.encode(
                    max(result.value, 0) * (1 if channel.shift is None else 1 + noise**2 / 2)
                )
                variance += (noise * result.value / channel.decode(value)[1]) ** 2
                self.module.teach(
                    bookmark, bookmark.offset.new_tensor([value]), max(variance, _LEAST_LAB_VARIANCE)
                )
                self._taught = True
        self._bookmarks = {draw: marked for draw, marked in self._bookmarks.items() if draw in self.awaited}

    def _own_variance(self, channel: Channel, x: list[float]) -> float:
        """Of the error that commissioning found in conditions like these, in the channel's units."""
        row = self._row.get(f"spread.{channel.name}")
        return 0.0 if row is None else math.exp(2 * min(x[row], 10.0))

    def _estimates(self, x: list[float]) -> tuple[dict[str, float], dict[str, float]]:
        # Until a lab result arrives, a commissioned network takes the plant to be as it was commissioned.
        commissioned = f"spread.{self.blueprint.targets[0].name}" in self._row
        of_weights = {}
        if self._taught or not commissioned:
            variances = self.module.trainer.variance(self.module.sensitivity.values)[0].tolist()
            of_weights = dict(zip(self.module.sensitivity.tracked, variances, strict=True))
        mean, sd = {}, {}
        for signal, channel in self._targets.items():
            row = self._row[channel.name]
            value, slope = channel.decode(x[row])
            mean[signal] = max(value, 0.0) if channel.shift is not None else value
            sd[signal] = slope * math.sqrt(
                self._own_variance(channel, x) + max(of_weights.get(row, 0.0), 0.0)
            )
        if mean.get("X_BH_5") and "S_S_5" in mean:
            mean["RT"] = mean["S_S_5"] / mean["X_BH_5"]
            sd["RT"] = math.hypot(sd["S_S_5"], mean["RT"] * sd["X_BH_5"]) / abs(mean["X_BH_5"])
        return mean, sd

    def _diagnostics(self) -> dict[str, float]:
        """The innovations, and the first two weights of each neuron that learns."""
        module, blueprint = self.module, self.blueprint
        innovations = zip(blueprint.measured, module.innovation[0].tolist(), strict=True)
        diagnostics = {f"innovation.{channel.name}": value for channel, value in innovations}
        leading = module.network.weights[0, :, :2].index_select(0, module.sensitivity.learner_rows).tolist()
        for neuron, weights in zip(blueprint.learners, leading, strict=True):
            for n, weight in enumerate(weights, 1):
                diagnostics[f"weight.{neuron}.{n}"] = weight
        return diagnostics


def _encoded(channel: Channel, values: dict[str, float], flags: list[str]) -> float:
    """The channel's value, held within the commissioned range. Adds to `flags` what is amiss."""
    encoded = channel.encode(channel.quantity(values))
    if math.isnan(encoded):
        flags += (f"{s} is missing" for s in channel.signals if math.isnan(values.get(s, math.nan)))
    elif channel.bounds and not channel.bounds[0] <= encoded <= channel.bounds[1]:
        flags.append(f"{channel.name} is outside the commissioned range")
        return min(max(encoded, channel.bounds[0]), channel.bounds[1])
    return encoded
