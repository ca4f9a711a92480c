"""The settings of an experiment: what an experiment file holds and what `--set` changes."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from neuroobs.control.settings import Loops
from neuroobs.control.supervisor import SupervisorSettings
from neuroobs.control.watchdog import WatchdogSettings
from neuroobs.errors import unknown
from neuroobs.inputs.read_settings import ReadSettings
from neuroobs.observers.contract import LONGEST_LAB_DELAY
from neuroobs.plants.instruments import Sensor
from neuroobs.plants.parameters import Limits, Operation, Plant
from neuroobs.settings import Fraction, NonNegative, Positive, Seed, Settings, SignalName
from neuroobs.signals import ACTUATORS, MINUTES_PER_DAY

FORMAT = 1
Control = Literal["open", "default", "oxygen", "hybrid"]


class Lab(Settings):
    """Grab samples that are analysed in a lab."""

    period: NonNegative = 0.0
    """Days between samples; 0 takes none."""
    offset: NonNegative = 0.0
    """The time of one of the samples, d."""
    delay: Annotated[float, Field(ge=0, le=LONGEST_LAB_DELAY)] = 1.0
    """Days until a result reaches the observers."""
    noise: Fraction = 0.1
    """The standard deviation of a result, as a share of the true value."""
    signals: tuple[SignalName, ...] = ("S_S_5", "X_BH_5")


class LoadStep(Settings):
    """A change in the strength of the influent: everything that it carries but alkalinity."""

    factor: Positive = 1.0
    start: float = 8.0
    """Day."""
    days: Positive | None = None
    """How long it lasts; to the end if left out."""


class Fouling(Settings):
    """Diffusers that lose oxygen transfer, linearly in time."""

    factor: Positive = 1.0
    """The share of `plant.oxygen_transfer` that is left in the end."""
    start: float = 0.0
    """Day."""
    days: Positive = 3.0
    """How long the decline takes."""


class ProbeFault(Settings):
    """A probe that misleads the loops and the observers alike."""

    kind: Literal["missing", "stuck", "zero", "drift"] = "missing"
    start: float = 8.0
    """Day."""
    days: Positive | None = None
    """How long it lasts; to the end if left out."""
    drift: float = 0.05
    """For `drift`: how fast the reading moves away from the truth, in its unit per day."""


class Faults(Settings):
    """What goes wrong during a run. By default nothing does."""

    load: LoadStep = LoadStep()
    fouling: Fouling = Fouling()
    probes: dict[SignalName, ProbeFault] = Field(default_factory=dict)


class Commission(Settings):
    """How `neuroobs commission` trains a RHONN."""

    episodes: Annotated[int, Field(ge=4, le=2000)] = 400
    """Simulated runs. A tenth of them is held back, to calibrate the band and to score."""
    episode_days: Annotated[float, Field(ge=4, le=365)] = 28.0
    hidden: Annotated[int, Field(ge=3, le=256)] = 48
    """Hidden neurons."""
    steps: Annotated[int, Field(ge=0, le=1_000_000)] = 30_000
    """Of gradient descent, after the decoupled EKF."""
    held_back: Annotated[float, Field(gt=0, lt=1)] = 1 / 3
    """For a plant's own log: the final share that is only scored on."""


class Compare(Settings):
    """What `neuroobs compare` runs."""

    weathers: tuple[str, ...] = ("dry", "rain", "storm")
    """Scenario names or files."""
    scenarios: tuple[str, ...] = ()
    """Each runs in every weather. If left out: `nominal` in every weather, and the others in the first."""
    seeds: Annotated[int, Field(ge=1, le=1000)] = 3
    """How many, counted up from `seed`."""
    frozen: bool = True
    """Enter each commissioned RHONN a second time, with frozen weights."""
    workers: Annotated[int, Field(ge=1)] | None = None
    """Processes; one for each core if left out."""


class Experiment(Settings):
    """One experiment. The defaults are the main job."""

    format: int = FORMAT
    """The version of the experiment file's format."""
    description: str = ""
    influent: str = "dry"
    """`dry`, `rain`, `storm` (generated), or a file."""
    warmup: str = "dry"
    """The influent between the steady state and t = 0: as `influent`, or `none`."""
    days: Positive | None = None
    """The run's length, if not the influent's. Its second half is scored."""
    warmup_days: NonNegative | None = None
    """The warm-up's length, if not its influent's."""
    sample_minutes: Annotated[int, Field(ge=1, le=60)] = 15
    """How often observers and the supervisor act. It must divide a day."""
    seed: Seed = 1
    """Of the sensors' noise, the lab's errors and the observers' random starts."""
    control: Control = "hybrid"
    observe: tuple[str, ...] = ("rhonn", "ekf")
    """Observers, by name or checkpoint file. The first one feeds the supervisor."""
    probes: tuple[SignalName, ...] = ("S_O_5",)
    """The readings that the observers get."""
    told: tuple[SignalName, ...] = ("Q_0", "KLa_5", "Q_a", "Q_r")
    """The inputs that the observers get. An actuator that leaves its usual value is added."""
    targets: tuple[SignalName, ...] = ("S_S_5", "X_BH_5", "RT", "S_O_5")
    """The signals that are estimated and scored."""
    ideal_sensors: bool = False
    """No lag and no noise, in sensors and actuators."""
    plant: Plant = Plant()
    """The true plant. Observers are told its geometry and nothing else."""
    operation: Operation = Operation()
    limits: Limits = Limits()
    sensors: dict[SignalName, Sensor] = Field(default_factory=dict)
    """Instruments other than the usual, by signal. Naming `Q_0` puts a meter on the influent flow."""
    loops: Loops = Loops()
    supervisor: SupervisorSettings = SupervisorSettings()
    watchdog: WatchdogSettings = WatchdogSettings()
    lab: Lab = Lab()
    faults: Faults = Faults()
    observers: dict[str, dict[str, Any]] = Field(default_factory=dict)
    """Each observer's own settings, by its name."""
    compare: Compare = Compare()
    commission: Commission = Commission()
    read: ReadSettings = ReadSettings()
    """How to read an ambiguous file."""
    study: dict[str, Any] = Field(default_factory=dict)
    """For an experiment that is more than one run: the study's `name`, and its own settings."""

    @property
    def sample_time(self) -> float:
        """In days."""
        return self.sample_minutes / MINUTES_PER_DAY

    @field_validator("format")
    @classmethod
    def _readable(cls, version: int) -> int:
        if version != FORMAT:
            raise ValueError(
                f"this neuroobs reads format {FORMAT}, not {version}. A newer one needs an upgrade."
            )
        return version

    @field_validator("sample_minutes")
    @classmethod
    def _divides_a_day(cls, minutes: int) -> int:
        if MINUTES_PER_DAY % minutes:
            allowed = ", ".join(str(n) for n in range(1, 61) if MINUTES_PER_DAY % n == 0)
            raise ValueError(f"{minutes} does not divide a day. Allowed: {allowed}.")
        return minutes

    @field_validator("observe", "probes", "told", "targets", mode="before")
    @classmethod
    def _one_or_many(cls, names: Any) -> Any:
        return (names,) if isinstance(names, str) else names

    @field_validator("told")
    @classmethod
    def _inputs_only(cls, names: tuple[str, ...]) -> tuple[str, ...]:
        for name in names:
            if name not in ACTUATORS and not name.endswith("_0"):
                raise unknown("input", name, ("Q_0", *ACTUATORS, "S_NH_0 (or any influent signal)"))
        return names

    @model_validator(mode="after")
    def _within_limits(self) -> Self:
        for name, value in self.operation.model_dump().items():
            if value > self.limits.of(name):
                raise ValueError(
                    f"Setting operation.{name} = {value:g} is refused. Allowed: 0 to {self.limits.of(name):g},"
                    " unless you raise its value under `limits`."
                )
        return self
