"""The observers of one run or replay: chosen, briefed alike, stepped together, and scored."""

import math
import re
import time
from collections.abc import Callable, Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from neuroobs.analysis.accuracy import accuracy
from neuroobs.archive import Archive
from neuroobs.errors import InputError, unknown
from neuroobs.experiment.recording import Columns, Events
from neuroobs.experiment.settings import Experiment
from neuroobs.observers import checkpoint
from neuroobs.observers.contract import Briefing, Observer
from neuroobs.observers.external import External, Steps
from neuroobs.observers.registry import OBSERVERS, observer_class, observer_settings
from neuroobs.plants.instruments import IDEAL, Sensor, instrument
from neuroobs.signals import MINUTES_PER_DAY, SIGNALS, Array, Estimate, LabResult, Sample

Choice = str | PathLike[str] | Steps
"""An observer's name, a checkpoint's path, an observer, or the user's own object."""

_RESERVED = ("t", "true", "lab", "setpoint", "weight", "start", "Kp", "Ki")


class Lineup:
    """The chosen observers before they are briefed, when they can still ask for probes and inputs."""

    def __init__(self, choices: Sequence[Choice], experiment: Experiment) -> None:
        self.experiment = experiment
        self._entries = [_resolved(choice) for choice in choices if choice != "none"]
        plain = [_own_name(entry) for entry in self._entries]
        sources = [choice for choice in choices if choice != "none"]
        self.names = [
            Path(str(source)).stem if isinstance(entry, Archive) and plain.count(name) > 1 else name
            for source, entry, name in zip(sources, self._entries, plain, strict=True)
        ]
        for n, name in enumerate(self.names):
            if isinstance(self._entries[n], Archive) and self.names.count(name) > 1:
                self.names[n] = f"{name}-{n + 1}"  # the stems clash too
        for name in self.names:
            if (
                self.names.count(name) > 1
                or name in _RESERVED
                or not re.fullmatch(r"\w[^\\/:*?\"<>|\n]*", name)
            ):
                raise InputError(f"The observer name {name!r} is taken, or unfit for a column and a file.")
        for name, values in experiment.observers.items():
            if name not in self.names and name not in OBSERVERS:
                raise unknown("observer under `observers`:", name, dict.fromkeys([*self.names, *OBSERVERS]))
            if name not in self.names:
                observer_settings(name, values)

    def needs(self) -> tuple[list[str], list[str]]:
        """The probes and the inputs that these observers add to a run."""
        probes: list[str] = []
        inputs: list[str] = []
        for entry in self._entries:
            if isinstance(entry, str):
                settings = observer_settings(entry, self.experiment.observers.get(entry, {}))
                probes += observer_class(entry).needed_probes(settings)
            elif briefed := _briefing(entry):
                probes += briefed.readings
                inputs += briefed.inputs
        return probes, inputs

    def stored_sample_time(self) -> float | None:
        """The sample time of the first observer that has one already."""
        for entry in self._entries:
            if briefed := _briefing(entry):
                return briefed.sample_time
            if isinstance(entry, str) and (minutes := observer_class(entry).sample_minutes):
                return minutes / MINUTES_PER_DAY
        return None

    def kinds(self) -> list[str]:
        """Each observer's method."""
        kinds = (e.description["observer"] if isinstance(e, Archive) else e for e in self._entries)
        return [kind if isinstance(kind, str) else External.kind for kind in kinds]

    def check_plant(self, plant: str) -> None:
        """Refuse an observer that is made for another plant."""
        for kind in self.kinds():
            if kind in OBSERVERS and (own := observer_class(kind).plant) != plant:
                example = " Use it with: neuroobs run alternating-plant" if own == "alternating" else ""
                raise InputError(f"{kind} needs the {own} plant, and this is the {plant} plant.{example}")

    def stored_clock(self) -> float | None:
        """The time at which the first stored observer stopped."""
        clocks = (e.description["bookkeeping"]["clock"] for e in self._entries if isinstance(e, Archive))
        return next(clocks, None)

    def stored_signals(self) -> list[str]:
        """The names that the stored observers read and estimate, which may be a plant's own."""
        briefings = filter(None, map(_briefing, self._entries))
        return [
            name for briefed in briefings for name in (*briefed.readings, *briefed.inputs, *briefed.targets)
        ]

    def names_one_for(self, plant: str) -> bool:
        """Whether an observer of this plant starts afresh from its name."""
        return any(isinstance(entry, str) and observer_class(entry).plant == plant for entry in self._entries)

    def observers(self, briefing: Briefing) -> list[Observer[Any]]:
        """Start the named observers with `briefing`, and check that the stored ones fit it."""
        observers: list[Observer[Any]] = []
        for name, entry in zip(self.names, self._entries, strict=True):
            values = self.experiment.observers.get(name, {})
            if isinstance(entry, str):
                observer = observer_class(entry)(briefing, observer_settings(entry, values))
            elif isinstance(entry, Archive):
                observer = checkpoint.revive(entry, values)
            else:
                observer = External(briefing, entry)
            observer.name = name
            _check_fit(observer, briefing)
            observers.append(observer)
        return observers


def brief(
    experiment: Experiment,
    probes: Sequence[str],
    inputs: Sequence[str],
    lab: Sequence[str],
    targets: Sequence[str],
) -> Briefing:
    """What observers are told. A probe's noise is that of its class, also when the run's sensors are ideal."""
    fitted = {
        name: instrument(name, experiment.sensors.get(name, Sensor()))
        if name in SIGNALS
        else IDEAL  # a plant's own column, for a RHONN that was commissioned on it
        for name in probes
    }
    return Briefing(
        sample_time=experiment.sample_time,
        readings={name: probe.sample_sd(experiment.sample_minutes) for name, probe in fitted.items()},
        inputs=tuple(inputs),
        targets=tuple(targets),
        lab=tuple(lab),
        lab_noise=experiment.lab.noise,
        plant=experiment.plant.as_built(),
        seed=experiment.seed,
    )


class Panel:
    """Steps all observers on each sample and writes their estimates down."""

    def __init__(
        self, observers: Sequence[Observer[Any]], rows: int, lab_delay: float, events: Events
    ) -> None:
        self.observers = list(observers)
        self.events = events
        self.columns = Columns(rows)
        self.seconds = Columns(rows)
        self.first_states = self.capture()
        self._lab_delay = lab_delay

    def capture(self) -> dict[str, Archive]:
        """The state of each observer but the user's own."""
        return {o.name: checkpoint.capture(o) for o in self.observers if not isinstance(o, External)}

    def checkpoints(self) -> dict[str, Archive]:
        """The observers' last and first states, as `Result.checkpoints` holds them."""
        return self.capture() | {f"start/{name}": state for name, state in self.first_states.items()}

    def step(self, row: int, sample: Sample, lab: Mapping[str, float]) -> list[Estimate]:
        """Give everyone the sample. `lab` holds the values of the grab samples drawn now, to arrive later."""
        estimates = []
        for observer in self.observers:
            for signal, value in lab.items():
                observer.post(LabResult(signal, value, sample.t), self._lab_delay)
            started = time.perf_counter()
            estimate = observer.step(sample)
            self.seconds[observer.name][row] = time.perf_counter() - started
            prefix = f"{observer.name}."
            self.columns.put(row, estimate.mean, prefix)
            self.columns.put(row, estimate.sd, prefix, ".sd")
            self.columns.put(row, estimate.diagnostics, prefix)
            self.events.note(observer.name, sample.t, estimate.flags)
            estimates.append(estimate)
        return estimates

    def signals_of(self, observer: Observer[Any]) -> list[str]:
        """The signals that an observer has estimated, without its diagnostics."""
        prefix, known = f"{observer.name}.", {*SIGNALS, *observer.briefing.targets}
        return [name.removeprefix(prefix) for name in self.columns if name.removeprefix(prefix) in known]

    def scores(
        self, truth: Callable[[str], Array | None], signals: Sequence[str], window: Any
    ) -> dict[str, Any]:
        """Each observer's entry in `summary.json`, from the rows in `window`."""
        summary = {}
        for observer in self.observers:
            entry: dict[str, Any] = {}
            for signal in signals:
                column, true = f"{observer.name}.{signal}", truth(signal)
                if column in self.columns and true is not None:
                    sd = self.columns.get(f"{column}.sd")
                    scores = accuracy(
                        true[window], self.columns[column][window], None if sd is None else sd[window]
                    )
                    entry |= {signal: scores} if scores else {}
            briefing = observer.briefing
            summary[observer.name] = entry | {
                "step_ms": 1000 * float(np.nanmedian(self.seconds[observer.name])),
                "kind": observer.kind,
                "origin": observer.origin,
                "told": [*briefing.readings, *briefing.inputs, *(f"lab.{name}" for name in briefing.lab)],
                "settings": observer.settings.model_dump(mode="json"),
            }
        return summary


def _resolved(choice: Choice) -> str | Archive | Steps:
    if isinstance(choice, Observer) and choice.kind in OBSERVERS:
        return checkpoint.capture(choice)  # a copy, so that the caller's observer stays as it is
    if not isinstance(choice, str | PathLike):
        return choice
    if isinstance(choice, str) and choice in OBSERVERS:
        return choice
    path = Path(choice)
    if not path.exists() and not path.suffix and len(path.parts) == 1:
        raise InputError(
            f"{unknown('observer', str(choice), [*OBSERVERS, 'none'])} A checkpoint is allowed too."
        )
    return checkpoint.read(path)


def _own_name(entry: str | Archive | Steps) -> str:
    if isinstance(entry, Archive):
        return str(entry.description["name"])
    return entry if isinstance(entry, str) else str(getattr(entry, "name", type(entry).__name__))


def _briefing(entry: str | Archive | Steps) -> Briefing | None:
    return Briefing.parse(entry.description["briefing"]) if isinstance(entry, Archive) else None


def _check_fit(observer: Observer[Any], offered: Briefing) -> None:
    own = observer.briefing
    if not math.isclose(own.sample_time, offered.sample_time):
        minutes = own.sample_time * MINUTES_PER_DAY
        raise InputError(
            f"The checkpoint of {observer.name} has a sampling time of {minutes:g} min, but samples come every"
            f" {offered.sample_time * MINUTES_PER_DAY:g} min. Use --set sample_minutes={minutes:g}."
        )
    available = (*offered.readings, *offered.inputs)
    if lacking := [signal for signal in (*own.readings, *own.inputs) if signal not in available]:
        raise InputError(
            f"The checkpoint of {observer.name} needs the signals {', '.join(lacking)}, but there are only"
            f" {', '.join(available)}. In a replay, name their columns with --map COLUMN=SIGNAL."
        )
