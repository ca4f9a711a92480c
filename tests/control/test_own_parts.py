"""A user's own controller and observer in the loop."""

import math

import numpy as np
import pytest

import neuroobs
from neuroobs import Estimate, InputError, NeuroobsWarning

SHORT = {"days": 1, "warmup_days": 0}


class Commanding:
    def __init__(self, answer, **attributes):
        self.answer = answer
        vars(self).update(attributes)

    def step(self, sample, estimate):
        return self.answer(sample, estimate) if callable(self.answer) else self.answer


def run(controller, control="oxygen", observer="none", **changes):
    return neuroobs.run(control=control, observer=observer, controller=controller, set=SHORT | changes)


def test_a_controller_that_holds_a_value_equals_that_setting():
    own = run(Commanding({"setpoint.S_O_5": 2.0, "Q_r": 18446})).timeseries
    assert own.equals(run(None).timeseries)


def test_a_controller_acts_on_its_probes_and_the_loop_follows():
    cascade = Commanding(lambda sample, _: {"setpoint.S_O_5": 3 if sample.readings["S_NH_5"] > 1.5 else 1})
    result = run(cascade, probes=["S_O_5", "S_NH_5"])
    high = (result.log["S_NH_5"] > 1.5).shift(fill_value=False)
    oxygen = result.timeseries["true.S_O_5"]
    assert oxygen[high].median() == pytest.approx(3, abs=0.2)
    assert oxygen[~high].median() == pytest.approx(1, abs=0.2)


def test_an_observer_feeds_the_supervisor_and_the_controller_and_is_scored():
    class Steady:
        name = "mine"

        def step(self, sample):
            return Estimate(sample.t, {"RT": 1e-3})

    seen = []
    result = run(Commanding(lambda _, estimate: seen.append(estimate.mean["RT"]) or {}), "hybrid", Steady())
    series = result.timeseries
    assert seen == [1e-3] * len(series)
    assert (series["weight.high"] == 1).all()
    truth = series["true.RT"][48:96]
    assert result.errors.loc[("mine", "RT"), "rmse"] == pytest.approx(np.sqrt(np.mean((truth - 1e-3) ** 2)))


def test_commands_are_kept_within_the_limits_and_overrule_the_supervisor():
    series = run(Commanding({"Q_r": 1e9, "Q_w": -5}), "hybrid", **{"supervisor.feed": "truth"}).timeseries
    assert (series["true.Q_r"] == 36892).all()
    assert (series["true.Q_w"] == 0).all()


def test_observers_are_told_what_a_controller_drives_or_there_is_a_warning():
    assert (
        run(Commanding({"KLa_3": 100}, drives=("KLa_3",)), observer="constant").log["KLa_3"].iloc[-1] == 100
    )
    with pytest.warns(NeuroobsWarning, match="KLa_3") as caught:
        run(Commanding({"KLa_3": 100}), observer="constant")
    assert len(caught) == 1


@pytest.mark.parametrize(
    ("controller", "message"),
    [
        (Commanding, "object with a step method"),
        (Commanding(None), "must return a mapping"),
        (Commanding({"Qr": 1}), "Did you mean 'Q_r'"),
        (Commanding({}, drives="KLa3"), "Did you mean 'KLa_3'"),
        *((Commanding({"Q_r": value}), "one finite number") for value in (math.nan, None, "1", np.ones(2))),
        (Commanding({"Ki": -1}), "not negative"),
    ],
)
def test_a_controller_that_breaks_the_contract_is_told_how(controller, message):
    with pytest.raises(InputError, match=message):
        run(controller)
