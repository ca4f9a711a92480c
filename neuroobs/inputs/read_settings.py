"""What a user can say about a file where the file itself does not."""

import codecs
from typing import Annotated, Literal
from zoneinfo import ZoneInfo

from pydantic import AfterValidator, Field

from neuroobs.settings import Settings


def _known_encoding(name: str) -> str:
    try:
        "".encode(name)
    except (LookupError, ValueError):
        raise ValueError(f"{name!r} is no text encoding. Examples: utf-8, utf-16, cp1252, cp1250.") from None
    return codecs.lookup(name).name


def _known_zone(name: str) -> str:
    try:
        ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise ValueError(f"{name!r} is no time zone. Examples: UTC, Europe/Amsterdam.") from None
    return name


class ReadSettings(Settings):
    """How to read influent files and plant logs. Whatever is left unset is taken from the file."""

    encoding: Annotated[str, AfterValidator(_known_encoding)] | None = None
    """The text encoding, such as `cp1250`. A byte-order mark overrules it."""
    delimiter: Literal["comma", "semicolon", "tab", "space", "pipe"] | None = None
    """What separates the cells."""
    decimal: Literal["point", "comma"] | None = None
    """The decimal mark. The other of the two may group thousands."""
    sheet: str | Annotated[int, Field(ge=1)] | None = None
    """The workbook's sheet or the `.mat` file's variable: its name, or its number from 1."""
    columns: tuple[str, ...] = ()
    """The names of all columns in order, for a file with no header or in place of its own."""
    time_column: str | None = None
    """The header of the column that holds the time."""
    time_unit: Literal["d", "h", "min", "s", "excel", "unix"] | None = None
    """The unit of numeric times. `excel` and `unix` are dates: a spreadsheet's days, or seconds since 1970."""
    day_first: bool | None = None
    """Whether 01/02/2024 is the first of February."""
    time_zone: Annotated[str, AfterValidator(_known_zone)] | None = None
    """The zone of dates that name none, such as `Europe/Amsterdam`. Without it they are taken as UTC."""
    units: dict[str, str] = Field(default_factory=dict)
    """Units by header or signal name, such as `Q = "m3/h"`. They overrule the file's."""
    missing: tuple[str | float, ...] = ()
    """Further words or numbers that stand for a missing value, such as -9999."""
