import csv

import numpy as np
import pandas as pd
import pytest

from neuroobs.inputs.csv_out import write_csv


def written(tmp_path, frame):
    write_csv(frame, tmp_path / "out.csv")
    with (tmp_path / "out.csv").open(newline="", encoding="utf-8") as file:
        return list(csv.reader(file))


def test_numbers_keep_their_digits_and_signs_and_missing_ones_are_empty(tmp_path):
    frame = pd.DataFrame({"a": [-0.1 - 0.2, np.nan], "n": [-3, 4], "mixed": [-1.5, None]}).astype(
        {"mixed": object}
    )
    assert written(tmp_path, frame) == [
        ["a", "n", "mixed"],
        ["-0.30000000000000004", "-3", "-1.5"],
        ["", "4", ""],
    ]


@pytest.mark.parametrize("text", ["=1+1", "+A1", "-A1", "@SUM(A1)", "\t=1", " =1", "\r=1"])
def test_a_formula_stays_text_in_cells_and_headers(tmp_path, text):
    assert written(tmp_path, pd.DataFrame({text: [text]})) == [["'" + text]] * 2


def test_other_text_and_lone_empty_cells_survive(tmp_path):
    cells = ['say "µ", twice', "two\nlines", None, "a;=1"]
    assert written(tmp_path, pd.DataFrame({"note": cells}))[1:] == [[cell or ""] for cell in cells]
    assert '"a;=1"' in (tmp_path / "out.csv").read_text(encoding="utf-8")
