"""The Takagi–Sugeno supervisor of Sanchez et al.: three rules on the ratio RT = S_S/X_BH."""

import math
from typing import Literal, Self

import numpy as np
from pydantic import model_validator
from skfuzzy.membership import trapmf, trimf

from neuroobs.control.contract import Action
from neuroobs.settings import NonNegative, Positive, Settings
from neuroobs.signals import Array, Estimate, Sample

RULES = ("low", "normal", "high")


class Rule(Settings):
    """What one rule asks for."""

    Q_r: Positive
    """Return sludge flow, m³/d."""
    setpoint: Positive
    """Oxygen in tank 5, g/m³."""
    Kp: NonNegative
    Ki: Positive


class SupervisorSettings(Settings):
    """The fuzzy sets, the rules, and the limits on Q_r."""

    target: Positive = 3.0e-4
    """The ratio at which only the normal rule fires."""
    low_at: Positive = 0.8
    """At and below this share of the target only the low rule fires."""
    high_at: Positive = 1.2
    """At and above this share of the target only the high rule fires."""
    low: Rule = Rule(Q_r=18446.0, setpoint=0.6, Kp=0.7, Ki=200.0)
    normal: Rule = Rule(Q_r=26000.0, setpoint=1.2, Kp=0.7, Ki=200.0)
    high: Rule = Rule(Q_r=32000.0, setpoint=1.8, Kp=0.7, Ki=200.0)
    least_Q_r: NonNegative = 9223.0
    """m³/d. The greatest is `limits.Q_r`."""
    Q_r_rate: Positive = 200_000.0
    """The fastest change of Q_r, in m³/d per day."""
    most_uncertainty: Positive = 0.35
    """A ratio whose standard deviation exceeds this share of it is not acted on."""
    feed: Literal["observer", "truth"] = "observer"
    """`truth` gives the supervisor the plant's own ratio, to show what a perfect observer would be worth."""

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if not self.low_at < 1 < self.high_at:
            raise ValueError(f"low_at ({self.low_at}) must be below 1 and high_at ({self.high_at}) above 1.")
        return self


def rule_weights(value: float, low: float, normal: float, high: float) -> Array:
    """The memberships of `value` in the low, normal and high sets, which peak there. They sum to one."""
    x = np.array([min(max(value, low), high)])
    memberships = np.concatenate(
        [
            trapmf(x, [low, low, low, normal]),
            trimf(x, [low, normal, high]),
            trapmf(x, [normal, high, high, high]),
        ]
    )
    return np.asarray(memberships / memberships.sum())


def doubt(estimate: Estimate | None, signal: str, most_uncertainty: float) -> str | None:
    """Why the estimate of `signal` should not be acted on, if there is a reason."""
    if estimate is None or signal not in estimate.mean:
        return "missing"
    value, sd = estimate.mean[signal], estimate.sd.get(signal, 0.0)
    if not (math.isfinite(value) and math.isfinite(sd)):
        return "not finite"
    if estimate.flags:
        return "flagged"
    return "too uncertain" if sd > most_uncertainty * value else None


class Supervisor:
    """Sets Q_r, the oxygen set point, Kp and Ki to the rules' mean, weighted by the ratio's memberships.

    It keeps no state: the rate limit starts from the Q_r that the sample reports.
    """

    reads = ("RT",)
    drives = ("Q_r",)

    def __init__(self, settings: SupervisorSettings, sample_time: float, greatest_Q_r: float) -> None:
        self.settings = settings
        self._reach = settings.Q_r_rate * sample_time
        self._greatest_Q_r = greatest_Q_r
        rules = [getattr(settings, name) for name in RULES]
        self._table = np.array([[rule.Q_r, rule.setpoint, rule.Kp, rule.Ki] for rule in rules])

    def at_rest(self) -> dict[str, float]:
        """The normal rule's commands, under which a run finds its steady state."""
        return self._commands(np.array([0.0, 1.0, 0.0]), math.nan)

    def step(self, sample: Sample, estimate: Estimate | None) -> Action:
        settings = self.settings
        reason = doubt(estimate, "RT", settings.most_uncertainty)
        relative = 1.0 if reason or estimate is None else estimate.mean["RT"] / settings.target
        weights = rule_weights(relative, settings.low_at, 1.0, settings.high_at)
        log = {f"weight.{name}": weight for name, weight in zip(RULES, weights.tolist(), strict=True)}
        return Action(
            self._commands(weights, sample.inputs.get("Q_r", math.nan)),
            log | {"setpoint.RT": settings.target},
            (f"normal rule, as the ratio's estimate is {reason}",) if reason else (),
        )

    def _commands(self, weights: Array, last_Q_r: float) -> dict[str, float]:
        Q_r, setpoint, Kp, Ki = (weights @ self._table).tolist()
        Q_r = min(max(Q_r, self.settings.least_Q_r), self._greatest_Q_r)
        if math.isfinite(last_Q_r):
            Q_r = min(max(Q_r, last_Q_r - self._reach), last_Q_r + self._reach)
        return {"Q_r": Q_r, "setpoint.S_O_5": setpoint, "Kp": Kp, "Ki": Ki}
