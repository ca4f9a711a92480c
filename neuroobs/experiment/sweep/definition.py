"""The sweep file, and the points that it describes."""

import hashlib
import math
from collections.abc import Callable, Mapping
from itertools import product
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import Field, field_validator, model_validator

from neuroobs.errors import InputError, unknown
from neuroobs.experiment.files import Source, read_toml
from neuroobs.files import shipped
from neuroobs.settings import Seed, Settings

FORMAT = 1
MOST_RUNS = 100_000
_DRAWN_DIGITS = 6
"""Few enough that a draw can be typed again, and does not depend on a machine's exp and log."""


class Range(Settings):
    """Numbers to draw from, evenly."""

    low: float
    high: float
    log: bool = False
    """Evenly in the logarithm."""
    integer: bool = False
    """Whole numbers only, with both ends."""

    @model_validator(mode="after")
    def _usable(self) -> Self:
        if not 0 < self.high - self.low < math.inf:
            raise ValueError(f"low = {self.low:g} must be below high = {self.high:g}.")
        if self.log and self.low <= 0:
            raise ValueError("a range with log = true must start above 0.")
        if self.integer and not (self.low.is_integer() and self.high.is_integer()):
            raise ValueError("a range with integer = true must have whole numbers as its ends.")
        return self

    def at(self, share: float) -> float:
        """The value below which `share` of the draws fall."""
        low, high = self.low, self.high + self.integer
        value = low ** (1 - share) * high**share if self.log else low + share * (high - low)
        if self.integer:
            return int(min(max(math.floor(value), low), self.high))
        scale = min(abs(value), high - low) or high - low
        return min(max(round(value, _DRAWN_DIGITS - 1 - math.floor(math.log10(scale))), low), high)


class Sweep(Settings):
    """What a sweep file holds. Its tables are kept flat, by dotted key."""

    format: int = FORMAT
    """The version of the sweep file's format."""
    description: str = ""
    experiment: str | None = None
    """The experiment that every run starts from: a name or a file. By default the main job."""
    seeds: tuple[Seed, ...] | None = None
    """The seeds with which each point is repeated. A number n stands for 1 to n."""
    samples: Annotated[int, Field(ge=1, strict=True)] | None = None
    """How often the settings under `random` are drawn."""
    sample_seed: Seed = 1
    show: tuple[str, ...] | None = None
    """The metrics that the findings and the charts are about."""
    set: dict[str, Any] = Field(default_factory=dict)
    """Settings that all runs share."""
    grid: dict[str, Any] = Field(default_factory=dict)
    """A list of values for each setting. Every combination is run."""
    random: dict[str, Any] = Field(default_factory=dict)
    """A range or a list to draw from, for each setting."""

    @property
    def axes(self) -> list[str]:
        """The settings that vary."""
        return [*self.grid, *self.random]

    def points(self) -> list[dict[str, Any]]:
        """Each draw with each combination of the grid, whose last setting changes fastest."""
        draws = [{key: self._draw(key, n) for key in self.random} for n in range(self.samples or 1)]
        cells = [dict(zip(self.grid, values, strict=True)) for values in product(*self.grid.values())]
        return [cell | draw for draw in draws for cell in cells]

    def _draw(self, key: str, n: int) -> Any:
        """From a hash and not from a stream, so that no new sample, setting or NumPy changes the old draws."""
        digest = hashlib.sha256(f"{self.sample_seed} {key} {n + 1}".encode()).digest()
        share = int.from_bytes(digest[:6], "big") / 2**48
        source = self.random[key]
        return source.at(share) if isinstance(source, Range) else source[int(share * len(source))]

    @field_validator("show", mode="before")
    @classmethod
    def _as_list(cls, show: Any) -> Any:
        return (show,) if isinstance(show, str) else show

    @field_validator("seeds", mode="before")
    @classmethod
    def _counted(cls, seeds: Any) -> Any:
        if type(seeds) is int and 1 <= seeds <= MOST_RUNS:
            return tuple(range(1, seeds + 1))
        if not isinstance(seeds, list) or not seeds:
            raise ValueError(f"give a count from 1 to {MOST_RUNS:,} or a list of seeds, not {seeds!r}.")
        return seeds

    @field_validator("seeds")
    @classmethod
    def _distinct(cls, seeds: tuple[int, ...]) -> tuple[int, ...]:
        if len(frozenset(seeds)) < len(seeds):
            raise ValueError("a seed is listed twice, which would make the intervals too narrow.")
        return seeds

    @field_validator("set")
    @classmethod
    def _flat(cls, table: dict[str, Any]) -> dict[str, Any]:
        return dotted(table)

    @field_validator("grid")
    @classmethod
    def _lists(cls, table: dict[str, Any]) -> dict[str, Any]:
        axes = dotted(table)
        for key, values in axes.items():
            if not isinstance(values, list) or not values:
                raise ValueError(
                    f"{key} needs a list of values, not {values!r}."
                    " A single value belongs under [set], and a range under [random]."
                )
            if twice := [value for n, value in enumerate(values) if value in values[:n]]:
                raise ValueError(f"{key} lists {twice[0]!r} twice.")
        return axes

    @field_validator("random")
    @classmethod
    def _ranges(cls, table: dict[str, Any]) -> dict[str, Any]:
        axes = dotted(table, whole=lambda inner: any(not isinstance(v, dict | list) for v in inner.values()))
        for key, source in axes.items():
            if isinstance(source, dict) and source.keys() & Range.model_fields.keys():
                axes[key] = Range.parse(source, key)
            elif not isinstance(source, list) or not source:
                raise ValueError(
                    f"{key} needs a range such as {{low = 1, high = 2}} or a list to draw from, not {source!r}."
                    " `samples` and `sample_seed` belong above the first table."
                )
        return axes

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if bool(self.random) != bool(self.samples):
            raise ValueError("`samples` and a table [random] go together: give both or neither.")
        if both := self.grid.keys() & self.random.keys():
            raise ValueError(f"{min(both)} is under both [grid] and [random].")
        if "seed" in self.axes:
            raise ValueError("Seeds repeat each point: write `seeds = [1, 2, 3]` above the first table.")
        if not self.axes and not self.seeds:
            raise ValueError("Nothing varies. A sweep needs `seeds`, a table [grid] or a table [random].")
        runs = math.prod(map(len, self.grid.values())) * (self.samples or 1) * len(self.seeds or [1])
        if runs > MOST_RUNS:
            raise ValueError(f"That makes {runs:,} runs, over the limit of {MOST_RUNS:,}. Split the sweep.")
        return self


def named_sweeps() -> dict[str, Path]:
    """The sweeps that ship, by name."""
    return {path.stem: path for path in sorted((shipped("experiments") / "sweeps").glob("*.toml"))}


def read_sweep(source: Source) -> tuple[Sweep, Path]:
    """A sweep that ships or a file, and its path."""
    named = named_sweeps()
    path = named.get(source, Path(source)) if isinstance(source, str) else Path(source)
    if not path.exists() and not path.suffix and len(path.parts) <= 1:
        raise InputError(f"{unknown('sweep', str(source), named)} A TOML file is allowed too.")
    values = read_toml(path)
    # Before the other keys, which a newer format may have changed.
    if str(version := values.get("format", FORMAT)) != str(FORMAT):
        raise InputError(
            f"{path} has format {version!r}, and this neuroobs reads format {FORMAT}. A newer one needs an upgrade."
        )
    try:
        return Sweep.parse(values), path
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def dotted(
    table: Mapping[str, Any], whole: Callable[[Mapping[str, Any]], bool] = lambda _: False
) -> dict[str, Any]:
    """Turn `{"a": {"b": 1}}` into `{"a.b": 1}`. Empty tables stay as they are, and those that are `whole`."""
    flat: dict[str, Any] = {}
    for key, value in table.items():
        opened = isinstance(value, Mapping) and value and not whole(value)
        inner = {f"{key}.{k}": v for k, v in dotted(value, whole).items()} if opened else {key: value}
        if twice := flat.keys() & inner.keys():
            raise InputError(f"{min(twice)} is given twice.")
        flat |= inner
    return flat


def label(value: Any) -> str:
    """A setting's value as short text, for a table or a sentence."""
    if isinstance(value, Mapping):
        return " ".join(f"{key}={label(item)}" for key, item in dotted(value).items()) or "unchanged"
    if isinstance(value, list | tuple):
        return "+".join(map(label, value)) or "none"
    return str(value).lower() if isinstance(value, bool) else str(value)


def described(values: Mapping[str, Any]) -> str:
    """`influent = rain, lab.period = 1`."""
    return ", ".join(f"{key} = {label(value)}" for key, value in values.items())
