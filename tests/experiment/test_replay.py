import numpy as np
import pandas as pd
import pytest

import neuroobs
from neuroobs import InputError

SIGNALS = ["S_S_5", "S_S_5.sd", "X_BH_5", "X_BH_5.sd"]


@pytest.fixture(scope="module")
def live(tmp_path_factory):
    settings = {"days": 2, "warmup_days": 1, "lab.period": 0.5}
    return neuroobs.run(seed=5, set=settings, out=tmp_path_factory.mktemp("live"))


def own(result, name):
    return result.timeseries[[f"{name}.{signal}" for signal in SIGNALS]].to_numpy()


def start_of(live, name):
    return live.folder / "checkpoints" / "start" / f"{name}.safetensors"


@pytest.mark.parametrize("name", ["rhonn", "ekf"])
def test_two_halves_joined_by_a_checkpoint_are_the_live_run(live, name, tmp_path):
    header, *rows = (live.folder / "log.csv").read_text().splitlines(keepends=True)
    for half, part in (("a", rows[:160]), ("b", rows[160:])):
        (tmp_path / f"{half}.csv").write_text(header + "".join(part))
    first = neuroobs.replay(start_of(live, name), tmp_path / "a.csv", out=tmp_path / "first")
    second = neuroobs.replay(tmp_path / "first" / "checkpoints" / f"{name}.safetensors", tmp_path / "b.csv")
    np.testing.assert_array_equal(np.vstack([own(first, name), own(second, name)]), own(live, name))
    assert not any("clock" in note for note in second.summary["notes"])


def test_a_name_and_the_seed_give_the_live_run(live):
    np.testing.assert_array_equal(
        own(neuroobs.replay("ekf", live.folder / "log.csv", seed=5), "ekf"), own(live, "ekf")
    )


def test_on_another_log_a_checkpoint_takes_the_logs_clock_and_says_so(live):
    result = neuroobs.replay(live.folder / "checkpoints" / "rhonn.safetensors", live.folder / "log.csv")
    assert any("takes the log's clock" in note for note in result.summary["notes"])
    assert result.timeseries["t"].equals(live.timeseries["t"])
    assert not np.array_equal(own(result, "rhonn")[0], own(live, "rhonn")[0])


def test_a_plants_export_gives_the_same_estimates_and_is_scored_on_its_reference(live, tmp_path):
    clean = live.log.drop(columns=["lab.S_S_5", "lab.X_BH_5"])
    clean.to_csv(tmp_path / "clean.csv", index=False)
    fine = clean.loc[clean.index.repeat(3)].reset_index(drop=True)
    minutes = np.round(fine["t"] * 1440) + np.tile([-10, -5, 0], len(clean))
    export = pd.DataFrame(
        {
            "Zeit": (pd.Timestamp("2024-03-20") + pd.to_timedelta(minutes, "min")).dt.strftime(
                "%d.%m.%Y %H:%M"
            ),
            "Sauerstoff [mg/l]": fine["S_O_5"],
            "Zulauf [m3/h]": fine["Q_0"] / 24,
            **{name: fine[name] for name in ("KLa_5", "Q_a", "Q_r")},
            "S_S_5": live.timeseries["true.S_S_5"].repeat(3).to_numpy(),
        }
    )
    export.to_csv(tmp_path / "export.csv", sep=";", decimal=",", index=False, encoding="utf-16")
    result = neuroobs.replay("rhonn", tmp_path / "export.csv", map={"Sauerstoff": "S_O_5", "Zulauf": "Q_0"})
    np.testing.assert_allclose(
        own(result, "rhonn"), own(neuroobs.replay("rhonn", tmp_path / "clean.csv"), "rhonn"), rtol=1e-6
    )
    assert "S_S_5" not in result.log and result.errors.loc[("rhonn", "S_S_5"), "error_pct"] < 10


def test_a_gap_is_bridged_and_flagged(live, tmp_path):
    live.log.drop(index=range(150, 174)).to_csv(tmp_path / "gap.csv", index=False)
    result = neuroobs.replay("rhonn", tmp_path / "gap.csv")
    assert len(result.timeseries) == len(live.log) and np.isfinite(own(result, "rhonn")).all()
    (event,) = (event for event in result.summary["events"] if event["event"] == "S_O_5 is missing")
    assert (event["start"], event["end"]) == pytest.approx(live.log["t"][[150, 173]].tolist())


def test_a_log_that_does_not_fit_is_refused_with_the_remedy(live, tmp_path):
    live.log.rename(columns={"S_O_5": "Probe 7"}).to_csv(tmp_path / "unnamed.csv", index=False)
    live.log.drop(columns="Q_r").to_csv(tmp_path / "short.csv", index=False)
    start = start_of(live, "rhonn")
    for observer, log, more, message in (
        ("ekf", "unnamed.csv", {}, "--map COLUMN=S_O_5"),
        ("ekf", "unnamed.csv", {"map": {"Probe 7": "S_O_6"}}, "Unknown signal"),
        (start, "short.csv", {}, "needs the signals Q_r"),
        ("rhonn", "short.csv", {}, "needs Q_r"),
        (start, live.folder / "log.csv", {"set": {"sample_minutes": 30}}, "sampling time of 15 min"),
    ):
        with pytest.raises(InputError, match=message):
            neuroobs.replay(observer, tmp_path / log, **more)


def test_a_checkpoint_beside_its_own_kind_carries_its_files_stem(live, tmp_path):
    (tuned := tmp_path / "tuned.safetensors").write_bytes(start_of(live, "rhonn").read_bytes())
    result = neuroobs.replay(["rhonn", tuned], live.folder / "log.csv", set={"observers.tuned.learn": False})
    assert list(result.summary["observers"]) == ["rhonn", "tuned"]
    assert (
        result.timeseries["tuned.weight.S_S_5.1"].nunique()
        == 1
        < result.timeseries["rhonn.weight.S_S_5.1"].nunique()
    )
