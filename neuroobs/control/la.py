"""The PI L/A controller: an incremental PI between a logarithm and an antilogarithm."""

import math

from neuroobs.kernels import Record, kernel


@kernel
def next_command(loop: Record, command: float, reading: float, days: float, highest: float) -> float:
    """u(k) = u(k−1) · (y(k−1)/y(k))^Kp · (y*(k)/y(k))^(Ki·Δt), with y and y* raised by `loop.shift`.

    `loop` has the fields of `settings.LogPI`, the `setpoint`, and `last_reading`, which this updates.
    The limited u(k−1) is the controller's only integrator, so it cannot wind up, and new gains act on
    increments alone, so they cause no bump. Without a reading the output is held.
    """
    previous, loop.last_reading = loop.last_reading, reading
    if math.isnan(reading):
        return command
    y = max(reading, 0.0) + loop.shift
    y_before = y if math.isnan(previous) else max(previous, 0.0) + loop.shift
    change = loop.Kp * math.log(y_before / y) + loop.Ki * days * math.log((loop.setpoint + loop.shift) / y)
    return float(min(max(max(command, loop.least_KLa) * math.exp(change), loop.least_KLa), highest))
