"""What a controller that acts once per sample looks like."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Protocol

from neuroobs.signals import ACTUATORS, Estimate, Sample

LOOP_COMMANDS = ("setpoint.S_O_5", "setpoint.S_NO_2", "Kp", "Ki")
COMMANDS = (*ACTUATORS, *LOOP_COMMANDS)


@dataclass(frozen=True)
class Action:
    """Commands for the next interval, with numbers to log and a short reason for each exception in force."""

    commands: Mapping[str, float]
    log: Mapping[str, float] = field(default_factory=dict)
    flags: tuple[str, ...] = ()


class Controller(Protocol):
    """Anything with this `step` can control a run."""

    def step(self, sample: Sample, estimate: Estimate | None) -> Action | Mapping[str, float]:
        """Give values for any of `COMMANDS`, from the sample and the first observer's estimate.

        A value holds until the next one. The exception is an actuator that a fast loop drives: naming
        it overrides the loop for one interval.
        """
        ...
