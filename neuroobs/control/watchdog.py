"""Takes the aeration over when the oxygen probe can no longer be believed."""

import math

from pydantic import Field

from neuroobs.control.contract import Action
from neuroobs.settings import Positive, Settings


class WatchdogSettings(Settings):
    """When a probe counts as failed, and what happens then."""

    enabled: bool = True
    """It guards `oxygen` and `hybrid` control. The benchmark's `default` has no such guard."""
    safe_KLa: Positive = 144.0
    """KLa_5 while the probe is out, 1/d: about the benchmark's mean, which keeps nitrification going."""
    stuck_samples: int = Field(default=3, ge=2)
    """This many equal readings in a row are a stuck probe, as a working one is noisy."""


class Watchdog:
    """Holds KLa_5 at a safe value while the reading is missing or frozen, and lets go when it is back."""

    def __init__(self, settings: WatchdogSettings, noisy: bool) -> None:
        """A probe that is not `noisy` may well rest at its set point, so there it is not called stuck."""
        self.settings = settings
        self.noisy = noisy
        self.last_reading = math.nan
        self.repeats = 0

    def step(self, reading: float, setpoint: float) -> Action:
        self.repeats = self.repeats + 1 if reading == self.last_reading else 1
        self.last_reading = reading
        if math.isnan(reading):
            state = "dead"
        elif self.repeats >= self.settings.stuck_samples and (self.noisy or abs(reading - setpoint) > 1e-4):
            state = "stuck"
        else:
            return Action({})
        return Action(
            {"KLa_5": self.settings.safe_KLa}, flags=(f"safe aeration, as the oxygen probe is {state}",)
        )
