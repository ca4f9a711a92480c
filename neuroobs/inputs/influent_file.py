"""Influent files: reading them, and writing the clean table."""

from pathlib import Path

import pandas as pd

from neuroobs.errors import InputError
from neuroobs.inputs.csv_out import write_csv
from neuroobs.inputs.influent import COLUMNS, Influent
from neuroobs.inputs.read_settings import ReadSettings


def read_influent(path: Path, settings: ReadSettings | None = None) -> Influent:
    """Read an influent file. Its time is shifted to start at 0."""
    try:
        table = pd.read_csv(path, float_precision="round_trip")[["t", *COLUMNS]].to_numpy(float)
    except (OSError, KeyError, ValueError) as error:
        raise InputError(f"Cannot read {path}: {error}") from error
    return Influent(table[:, 0] - table[0, 0], table[:, 1:].copy())


def write_influent(influent: Influent, path: Path) -> None:
    """Write the clean table: `t`, the 13 components and `Q`. It reads back to the same bits."""
    write_csv(pd.DataFrame({"t": influent.t} | {name: influent.column(name) for name in COLUMNS}), path)
