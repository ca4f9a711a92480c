"""CSV output that reads back exactly and is safe to open in a spreadsheet."""

import re
from pathlib import Path
from typing import Any

import pandas as pd

from neuroobs.files import write_atomically

_FORMULA = re.compile(r"[\t\r\n]|\s*[=+\-@＝＋－＠]")
# A spreadsheet in a decimal-comma locale splits at semicolons, so those are quoted too.
_NEEDS_QUOTES = re.compile(r'[",;\t\r\n]')


def write_csv(frame: pd.DataFrame, path: Path) -> None:
    """Write `frame` without its index, atomically, as UTF-8.

    A float gets the shortest digits that read back to the same bits, and a missing value an empty cell.
    Text that a spreadsheet would run as a formula gets a leading apostrophe.
    """
    columns = [[_text(str(name)), *_cells(column)] for name, column in frame.items()]
    # A lone empty cell is quoted, or its row would be read as a blank line.
    write_atomically(path, "".join((",".join(row) or '""') + "\n" for row in zip(*columns, strict=True)))


def _cells(column: "pd.Series[Any]") -> list[str]:
    write = repr if column.dtype.kind in "fiu" else _cell
    pairs = zip(column.tolist(), column.isna().tolist(), strict=True)
    return ["" if missing else write(value) for value, missing in pairs]


def _cell(value: object) -> str:
    return str(value) if pd.api.types.is_number(value) else _text(str(value))


def _text(text: str) -> str:
    if _FORMULA.match(text):
        text = "'" + text
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text
