"""A setting's value as TOML, for an experiment file or for `--set`."""

import json
from collections.abc import Mapping
from typing import Any


def as_toml(value: Any, space: str = " ") -> str:
    """One line, with `space` around `=` and after commas. TOML has no null, so a table leaves None out."""
    comma = f",{space}"
    if isinstance(value, Mapping):
        given = {key: item for key, item in value.items() if item is not None}
        pairs = (f"{as_toml(key)}{space}={space}{as_toml(item, space)}" for key, item in given.items())
        return f"{{{comma.join(pairs)}}}"
    if isinstance(value, list | tuple):
        return f"[{comma.join(as_toml(item, space) for item in value)}]"
    return json.dumps(value, ensure_ascii=False)
