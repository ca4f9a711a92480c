"""Neural and model-based observers, and hybrid control, for the BSM1 wastewater plant.

The names in `__all__` are the public interface. Each is imported at its first use, so that importing
neuroobs does not load torch or Numba.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from neuroobs.api.commissioning import commission
    from neuroobs.api.comparing import compare
    from neuroobs.api.replaying import replay
    from neuroobs.api.running import run
    from neuroobs.api.sensors import sensors
    from neuroobs.api.sweeping import sweep
    from neuroobs.errors import InputError, NeuroobsError, NeuroobsWarning, SimulationError
    from neuroobs.experiment.result import Result
    from neuroobs.observers.checkpoint import load, save
    from neuroobs.observers.registry import create
    from neuroobs.observers.rhonn.luenberger import NeuralObserver
    from neuroobs.observers.rhonn.network import HighOrderNetwork
    from neuroobs.signals import Estimate, LabResult, Sample

__all__ = [
    "Estimate",
    "HighOrderNetwork",
    "InputError",
    "LabResult",
    "NeuralObserver",
    "NeuroobsError",
    "NeuroobsWarning",
    "Result",
    "Sample",
    "SimulationError",
    "commission",
    "compare",
    "create",
    "load",
    "replay",
    "run",
    "save",
    "sensors",
    "sweep",
]

_HOMES = {
    "api.commissioning": ("commission",),
    "api.comparing": ("compare",),
    "api.replaying": ("replay",),
    "api.running": ("run",),
    "api.sensors": ("sensors",),
    "api.sweeping": ("sweep",),
    "errors": ("InputError", "NeuroobsError", "NeuroobsWarning", "SimulationError"),
    "experiment.result": ("Result",),
    "observers.checkpoint": ("load", "save"),
    "observers.registry": ("create",),
    "observers.rhonn.luenberger": ("NeuralObserver",),
    "observers.rhonn.network": ("HighOrderNetwork",),
    "signals": ("Estimate", "LabResult", "Sample"),
}


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"{__name__}.{module}"), name)
    if name == "__version__":
        return import_module("importlib.metadata").version(__name__)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
