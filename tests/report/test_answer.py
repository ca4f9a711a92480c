import pytest

from neuroobs.report import answer
from neuroobs.report.wording import heading, moment, number


def score(run, signal, **errors):
    for name, error in errors.items():
        run.summary["observers"][name][signal] |= {"error_pct": error, "best_constant_pct": 20.0}


def test_the_answer_names_each_signals_own_winner_and_the_runner_up(run):
    score(run, "S_S_5", ekf=6.24, constant=21.0, wild=500.0)
    score(run, "X_BH_5", ekf=30.0, constant=25.0, wild=22.0)
    substrate, biomass, *_ = answer.findings(run)
    assert substrate == (
        "On S_S_5, ekf wins with an error of 6.24%, against 21.0% for constant. The best constant has 20.0%."
    )
    assert "wild wins with an error of 22.0%, against 25.0%" in biomass
    assert "No observer beats the best constant" in biomass


def test_equal_errors_are_a_tie_and_an_overflowed_one_does_not_win(run):
    score(run, "S_S_5", ekf=5.0, constant=5.0001, wild=None)
    assert "ekf and constant tie" in answer.findings(run)[0]


def test_criteria_stand_beside_the_default_strategys(run):
    run.summary["criteria"] |= {"EQ": 5400.0, "OCI": 16800.0}
    run.summary["default_strategy"] |= {"EQ": 6000.0, "OCI": 16000.0}
    text = " ".join(answer.findings(run))
    assert "EQ is 5400 kg/d, 10.0% below (better than) the default strategy's 6000." in text
    assert "OCI is 16800, 5.0% above (worse than) the default strategy's 16000." in text

    run.summary["default_strategy"] = None
    assert "Operating cost OCI is 16800." in answer.findings(run)


def test_only_synthetic_influent_is_called_synthetic(run):
    assert answer.cautions(run)[0].startswith("The influent is synthetic")
    run.summary["synthetic_influent"] = False
    assert answer.cautions(run)[0].startswith("The warm-up's influent is synthetic")
    run.summary["synthetic_warmup"] = False
    assert answer.cautions(run) == []


def test_a_replay_without_truth_says_that_nothing_is_scored(replay):
    result = replay()
    result.summary["observers"] = {"soft-sensor": {}}
    assert answer.findings(result) == ["There are no true values to score the estimates against."]


@pytest.mark.parametrize(
    ("value", "text"),
    [(16499.7, "16500"), (9.996, "10.0"), (-0.0003456, "-0.000346"), (7.16e-5, "7.16e-05"), (None, "–")],
)
def test_numbers_keep_three_digits(value, text):
    assert number(value) == text


@pytest.mark.parametrize(
    ("column", "text"),
    [
        ("S_S_5_error_pct", "S_S_5 error (%)"),
        ("N_tot_e_violation_pct", "N_tot_e violation (%)"),
        ("step_ms", "step (ms)"),
        ("mu_H", "mu_H"),
        ("lab.start_days", "lab.start_days"),
    ],
)
def test_headings_are_readable_and_keep_symbols_whole(column, text):
    assert heading(column) == text


def test_dated_times_count_from_1970():
    assert moment(19783.5, dated=True) == "2024-03-01 12:00"
