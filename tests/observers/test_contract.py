"""What every observer in the table promises."""

import math
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import neuroobs
from neuroobs import InputError, LabResult, Sample
from neuroobs.inputs.csv_out import write_csv
from neuroobs.observers.checkpoint import revive
from neuroobs.observers.registry import OBSERVERS

pytestmark = pytest.mark.parametrize("kind", OBSERVERS)


@cache
def short_run(kind):
    """A live run with lab samples: its result, and its log as samples, each with the lab values drawn then."""
    if kind == "alternating-ekf":
        result = neuroobs.run("alternating-plant", observer=kind, set={"days": 0.5})
    else:
        lab = {"lab.period": 0.1, "lab.delay": 0.15}
        result = neuroobs.run(control="oxygen", observer=kind, set={"days": 0.4, "warmup_days": 0} | lab)
    briefing = fresh(kind, result).briefing
    return result, [
        (
            Sample(
                row["t"],
                {name: row[name] for name in briefing.readings},
                {n: row[n] for n in briefing.inputs},
            ),
            {name: row[f"lab.{name}"] for name in briefing.lab if not math.isnan(row[f"lab.{name}"])},
        )
        for row in result.log.to_dict("records")
    ]


def fresh(kind, result=None):
    return revive((result or short_run(kind)[0]).checkpoints[f"start/{kind}"])


def feed(observer, rows):
    estimates = []
    for sample, lab in rows:
        for signal, value in lab.items():
            observer.post(LabResult(signal, value, sample.t), delay=0.15)
        estimate = observer.step(sample)
        estimates.append((estimate.t, estimate.mean, estimate.sd, estimate.flags))
    return estimates


def test_the_same_seed_gives_the_same_result(kind):
    result, rows = short_run(kind)
    start = fresh(kind)
    again = feed(type(start)(start.briefing, start.settings), rows)
    for signal in again[0][1]:
        assert [mean[signal] for _, mean, _, _ in again] == result.timeseries[f"{kind}.{signal}"].tolist()


def test_missing_readings_and_inputs_are_survived(kind):
    rows = list(short_run(kind)[1])
    for n, blank in ((0, math.nan), (5, math.nan), (6, math.inf), (7, None)):
        rows[n] = replace(rows[n][0], readings=dict.fromkeys(rows[n][0].readings, blank)), {}
    rows[9] = Sample(rows[9][0].t), {}
    for _, mean, sd, _ in feed(fresh(kind), rows):
        assert mean and np.isfinite([*mean.values(), *sd.values()]).all()
        assert min(sd.values(), default=0) >= 0


def test_a_gap_is_predicted_across(kind):
    rows = [(sample, {}) for sample, _ in short_run(kind)[1][:10]]
    blanks = [(Sample(sample.t), {}) for sample, _ in rows[4:8]]
    skipping, waiting = (
        feed(fresh(kind), rows[:4] + rows[8:]),
        feed(fresh(kind), rows[:4] + blanks + rows[8:]),
    )
    assert skipping[-1] == waiting[-1]


def test_a_bad_sample_is_refused_and_changes_nothing(kind):
    rows = short_run(kind)[1][:6]
    observer, (sample, _) = fresh(kind), rows[3]
    feed(observer, rows[:3])
    probe = next(iter(sample.readings))
    for bad, message in (
        (replace(sample, readings={probe: np.ones(3)}), r"shape \(3,\)"),
        (replace(sample, readings=np.ones(3)), "map signal names"),
        (replace(sample, readings={"SO5": 1.0}), "Unknown reading"),
        (replace(sample, t=rows[0][0].t), "cannot go on"),
        (replace(sample, t=sample.t + 1e-3), "cannot go on"),
        (replace(sample, lab=(LabResult("S_NH_3", 1.0, sample.t - 1),)), "not told"),
    ):
        with pytest.raises(InputError, match=message):
            observer.step(bad)
    assert feed(observer, rows[3:]) == feed(fresh(kind), rows)[3:]


def test_saving_and_loading_gives_the_same_bits_as_never_stopping(kind, tmp_path):
    rows = short_run(kind)[1]
    observer, half = fresh(kind), len(rows) // 2
    feed(observer, rows[:half])
    neuroobs.save(observer, tmp_path / "half.safetensors")
    assert feed(neuroobs.load(tmp_path / "half.safetensors"), rows[half:]) == feed(observer, rows[half:])


def test_a_replay_by_name_reproduces_the_live_estimates(kind, tmp_path):
    result, _ = short_run(kind)
    write_csv(result.log, tmp_path / "log.csv")
    replayed = neuroobs.replay(kind, tmp_path / "log.csv", set={"lab.delay": 0.15}).timeseries
    own = [name for name in result.timeseries if name.startswith(f"{kind}.")]
    assert replayed[own].equals(result.timeseries[own])
