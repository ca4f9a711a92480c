"""The settings of the fast loops."""

from typing import Annotated

from pydantic import Field

from neuroobs.settings import NonNegative, Positive, Settings


class PI(Settings):
    """A PI loop with back-calculation against wind-up."""

    setpoint: Positive
    """g/m³."""
    K: Positive
    """Gain, in the actuator's unit per g/m³."""
    T_i: Positive
    """Integral time, d."""
    T_t: Positive
    """Tracking time, d."""
    offset: NonNegative
    """The output at zero error and zero integral."""


class LogPI(Settings):
    """The PI L/A oxygen loop. Its set point is that of `loops.oxygen`."""

    Kp: NonNegative = 0.643
    """Relative change of KLa per relative change of the shifted oxygen."""
    Ki: Positive = 142.0
    """1/d."""
    Kt: NonNegative = 62.7
    """How fast the loop learns the load's trend, 1/d. Zero leaves the plain PI."""
    shift: Positive = 1.0
    """Added to reading and set point, in g/m³, so that the logarithm is defined at zero oxygen."""
    least_KLa: Annotated[float, Field(gt=0, le=100)] = 21.0
    """The lowest output, 1/d. A multiplicative law could never leave zero, and below 20 a tank needs a mixer."""


class Loops(Settings):
    """The loops that run in compiled code beside the plant."""

    oxygen: PI = PI(setpoint=2.0, K=25.0, T_i=0.002, T_t=0.001, offset=144.0)
    """The benchmark's loop from S_O_5 to KLa_5."""
    nitrate: PI = PI(setpoint=1.0, K=10000.0, T_i=0.025, T_t=0.015, offset=18500.0)
    """The benchmark's loop from S_NO_2 to Q_a."""
    la: LogPI = LogPI()
