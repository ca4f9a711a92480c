"""Studies: experiments that are more than one run. An experiment file names one as `study.name`.

A study's module has a function `run(experiment, progress) -> Result`, and reads its own settings from
`experiment.study` with `study_settings`.
"""

from importlib import import_module
from typing import TypeVar

from neuroobs.errors import unknown
from neuroobs.experiment.result import Result
from neuroobs.experiment.settings import Experiment
from neuroobs.progress import Progress
from neuroobs.settings import Settings

STUDIES = (
    "paper-observer",
    "control-study",
    "distributed-ekf",
    "reduced-order",
    "constrained-mhe",
    "alternating-plant",
)
"""Each is the module of that name, with underscores."""

SettingsT = TypeVar("SettingsT", bound=Settings)


def run_study(experiment: Experiment, progress: Progress) -> Result:
    """Run the study that the experiment names."""
    name = str(experiment.study.get("name", ""))
    if name not in STUDIES:
        raise unknown("study.name", name, STUDIES)
    result: Result = import_module(f"{__name__}.{name.replace('-', '_')}").run(experiment, progress)
    return result


def study_settings(experiment: Experiment, kind: type[SettingsT]) -> SettingsT:
    """The experiment's `study` table, validated."""
    return kind.parse({key: value for key, value in experiment.study.items() if key != "name"}, "study")
