import json
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

from neuroobs.files import shipped

SHORT = ("--set", "days=0.5", "--set", "warmup_days=0.25")
QUICK = (*SHORT, "--control", "open", "--observer", "none")


def test_the_bare_run_is_the_main_job(cli):
    status, out, _ = cli("run")
    folder = Path("runs/run-001")
    summary = json.loads((folder / "summary.json").read_text())
    assert status == 0 and "rhonn" in out and "report.html" in out
    assert summary["settings"]["control"] == "hybrid" and list(summary["observers"]) == ["rhonn", "ekf"]

    series = pd.read_csv(folder / "timeseries.csv")
    scored = series[(series.t >= 7) & (series.t < 14)]
    truth = scored["true.S_S_5"]
    assert len(scored) == 672 and (series.t.min(), series.t.max()) == (-14, 14)
    for name in ("rhonn", "ekf"):
        error = 100 * ((scored[f"{name}.S_S_5"] - truth) ** 2).mean() ** 0.5 / truth.mean()
        assert summary["observers"][name]["S_S_5"]["error_pct"] == pytest.approx(error)
        assert error < 100 * truth.std(ddof=0) / truth.mean() / 2
        assert (folder / f"checkpoints/{name}.safetensors").is_file()
        assert (folder / f"checkpoints/start/{name}.safetensors").is_file()
    assert list(pd.read_csv(folder / "log.csv")) == ["t", "S_O_5", "Q_0", "KLa_5", "Q_a", "Q_r"]


def test_the_official_storm_runs_to_its_end(cli, official):
    assert (
        cli("run", "--influent", official["storm"], "--warmup", official["dry"], "--out", "storm").status == 0
    )
    summary = json.loads(Path("storm/summary.json").read_text())
    assert summary["window"] == [7, 14] and not summary["synthetic_influent"]
    assert summary["criteria"]["IQ"] == pytest.approx(54061.5, rel=1e-4)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (("--set", "plant.kinetics.mu_h=3"), "Did you mean 'plant.kinetics.mu_H'"),
        (
            ("--set", "plant.kinetics.mu_H=-1"),
            "plant.kinetics.mu_H = -1 is refused: it should be greater than or",
        ),
        (("--set", "plant.kinetics.mu_H=nan"), "plant.kinetics.mu_H = nan is refused"),
        (("--set", "plant=3"), "plant is a group"),
        (("--set", "observers.rhonn.lern=false"), "Did you mean 'observers.rhonn.learn'"),
        (("--set", "observers.rhon.learn=false"), "Did you mean 'rhonn'"),
        (("--set", "operation.Q_r=99999"), "Allowed: 0 to 36892"),
        (("--set", "probes=['S_NH5']"), "Did you mean 'S_NH_5'"),
        (("--set", "days=1e9"), "over the limit"),
        (("--set", "lab.period"), "Expected KEY=VALUE"),
        (("--set", "sample_minutes=5"), "commissioned for a sample every 15 min"),
        (("--control", "hybird"), "Did you mean 'hybrid'? Allowed: open, default, oxygen, hybrid"),
        (("--observer", "none"), "needs an observer"),
        (("--observer", "efk"), "Did you mean 'ekf'"),
        (("--observer", "ekf", "--observer", "ekf"), "taken"),
        (("--influent", "absent.csv"), "absent.csv"),
        (("mian",), "Did you mean 'main'"),
    ],
)
def test_bad_input_is_refused_by_name_and_leaves_nothing(cli, words, message):
    status, _, err = cli("run", *words)
    assert status == 2 and message in err
    assert not list(Path().iterdir())


def test_a_state_that_leaves_its_range_stops_the_run_with_time_and_name(cli):
    acidic = pd.read_csv(shipped("influent") / "dry.csv").assign(S_ALK=1.0)
    acidic.to_csv("acidic.csv", index=False)
    status, _, err = cli("run", *QUICK, "--set", "days=3", "--influent", "acidic.csv")
    assert status == 2 and "At t = " in err and "S_ALK_" in err and "physical range" in err


def test_results_are_replaced_only_with_force_and_other_files_stay(cli):
    assert cli("run", *SHORT, "--observer", "constant", "--out", "here").status == 0
    Path("here/notes.txt").write_text("mine")
    before = Path("here/summary.json").read_text()
    status, _, err = cli("run", *QUICK, "--out", "here")
    assert status == 2 and "--force" in err and Path("here/summary.json").read_text() == before
    assert cli("run", *QUICK, "--out", "here", "--force").status == 0
    assert Path("here/notes.txt").read_text() == "mine" and not list(Path("here").rglob("*.safetensors"))


def test_each_bare_run_gets_a_fresh_folder(cli):
    for _ in range(2):
        cli("run", *QUICK)
    assert sorted(path.name for path in Path("runs").iterdir()) == ["run-001", "run-002"]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_an_experiment_file_from_a_windows_editor_loads(cli, encoding):
    text = 'description = "Kläranlage, 15 °C"\r\n[operation]\r\nQ_r = 20000\r\n'
    Path("mine.toml").write_bytes(text.encode(encoding))
    assert cli("run", "mine.toml", *QUICK, "--out", "here").status == 0
    settings = json.loads(Path("here/summary.json").read_text(encoding="utf-8"))["settings"]
    assert (settings["description"], settings["operation"]["Q_r"]) == ("Kläranlage, 15 °C", 20000)


def test_help_answers_without_torch_or_numba():
    code = (
        "import sys\nfrom neuroobs.cli.main import main\n"
        "try: main(['--help'])\nexcept SystemExit: print({'torch', 'numba'} & set(sys.modules))"
    )
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout.endswith(
        "set()\n"
    )
