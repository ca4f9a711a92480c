import math

import pytest

import neuroobs
from neuroobs.control.watchdog import Watchdog, WatchdogSettings
from neuroobs.plants.instruments import IDEAL, Sensor, instrument

USUAL = instrument("S_O_5", Sensor())


def alarms(readings, probe=USUAL, minutes=15):
    watchdog = Watchdog(WatchdogSettings(safe_KLa=99), probe, minutes)
    return [watchdog.step(reading, 2.0).commands == {"KLa_5": 99} for reading in readings]


def test_it_holds_on_while_the_probe_is_dead_or_frozen_and_no_longer():
    assert alarms([2.1, math.nan, 1.9]) == [False, True, False]
    assert alarms([2.1, 1.7, 1.7, 1.7, 1.8]) == [False, False, True, True, False]


def test_stuck_is_a_time_and_not_a_number_of_samples():
    assert alarms([0.0] * 30, minutes=1) == [False] * 29 + [True]


def test_a_probe_that_holds_its_samples_gets_that_much_longer():
    assert alarms([1.7] * 4, instrument("S_O_5", Sensor(kind="D"))) == [False, False, False, True]


def test_only_a_probe_without_noise_may_rest_at_the_set_point():
    assert not any(alarms([2.0] * 9, IDEAL))
    assert alarms([2.0] * 9)[-1]
    assert alarms([1.0] * 9, IDEAL)[-1]


@pytest.mark.parametrize(
    "changes", [{"sample_minutes": 1}, {"ideal_sensors": True}, {"sensors.S_O_5.noise": 0}]
)
def test_a_working_probe_raises_no_alarm_even_near_zero_oxygen(changes):
    changes = changes | {"days": 2, "warmup_days": 0, "loops.oxygen.setpoint": 0.1}
    assert neuroobs.run(control="oxygen", observer="none", set=changes).summary["events"] == []


def test_it_keeps_the_oxygen_that_a_probe_stuck_high_would_take_away():
    def least_aeration(enabled):
        # The set point drops under the frozen reading, so the loop alone turns the air down for good.
        class Lower:
            def step(self, sample, estimate):
                return {"setpoint.S_O_5": 1.0 if sample.t >= 0.5 else 2.0}

        changes = {"days": 1, "warmup_days": 0, "watchdog.enabled": enabled}
        changes["faults.probes.S_O_5"] = {"kind": "stuck", "start": 0.5}
        series = neuroobs.run(control="oxygen", observer="none", controller=Lower(), set=changes).timeseries
        return series["true.KLa_5"][series["t"] > 0.55].min()

    assert least_aeration(enabled=False) == pytest.approx(21)
    assert least_aeration(enabled=True) == pytest.approx(144)
