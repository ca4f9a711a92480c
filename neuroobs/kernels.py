"""The decorator that compiles and caches Numba kernels, and the records that carry their parameters."""

import hashlib
import logging
import re
from collections.abc import Callable, Mapping
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event
from platformdirs import user_cache_path

Record = Any
"""A NumPy structured scalar. Kernels read its fields as attributes, Python by key."""

Function = TypeVar("Function", bound=Callable[..., Any])

_PACKAGE = Path(__file__).parent
_IMPORT = re.compile(r"^from neuroobs\.([\w.]+) import (.*)", re.MULTILINE)


def kernel(function: Function) -> Function:
    """Compile `function` at its first call, and keep the machine code in the user's cache folder.

    Numba notices changes to a kernel's own file only, so the folder is named after the sources of all
    that the file imports. A kernel cannot allocate arrays: it works on those that it is given, which
    spares it all reference counting.
    """
    chosen_by_user = numba.config.CACHE_DIR
    folder = Path(chosen_by_user or user_cache_path("neuroobs", appauthor=False))
    numba.config.CACHE_DIR = str(folder / _digest(Path(function.__code__.co_filename)))
    try:
        return cast(
            Function, numba.njit(cache=True, error_model="numpy", _nrt=False, forceinline=True)(function)
        )
    finally:
        numba.config.CACHE_DIR = chosen_by_user


def record(fields: Mapping[str, Any]) -> Record:
    """Pack numbers and arrays into one record. Its dtype follows theirs, so pass floats as floats."""
    arrays = {name: np.asarray(value) for name, value in fields.items()}
    dtype = np.dtype([(name, array.dtype, array.shape) for name, array in arrays.items()], align=True)
    packed = np.zeros(1, dtype)
    for name, array in arrays.items():
        packed[name] = array
    return packed[0]


@cache
def _digest(source: Path) -> str:
    found, waiting = {source, Path(__file__)}, [source]
    while waiting:
        for module, names in _IMPORT.findall(waiting.pop().read_text(encoding="utf-8")):
            base = _PACKAGE.joinpath(*module.split("."))
            candidates = [
                base.with_suffix(".py"),
                *(base / f"{name.strip()}.py" for name in names.split(",")),
            ]
            new = {path for path in candidates if path.is_file()} - found
            found |= new
            waiting += new
    return hashlib.sha256(b"".join(path.read_bytes() for path in sorted(found))).hexdigest()[:16]


class _CompilationNotice(event.Listener):  # type: ignore[misc]
    """Says once why the first run is slow. Numba sends no event for a kernel that it finds in the cache."""

    said = False

    def on_start(self, compilation: Any) -> None:
        # This hears of the user's own Numba code too, whose generated functions may have no module.
        function = getattr(compilation.data.get("dispatcher"), "py_func", None)
        if not self.said and str(getattr(function, "__module__", "")).startswith("neuroobs."):
            self.said = True
            logging.getLogger("neuroobs").info("Compiling the numerical kernels. This happens only once.")

    def on_end(self, compilation: Any) -> None:
        pass


_notice = _CompilationNotice()
event.register("numba:compile", _notice)
