"""Doing the runs that a sweep still lacks."""

import logging
from collections.abc import Generator, Iterable
from contextlib import ExitStack, closing
from pathlib import Path

from neuroobs.experiment.sweep.cluster import connected, on_cluster
from neuroobs.experiment.sweep.plan import Plan
from neuroobs.experiment.sweep.store import Store
from neuroobs.experiment.sweep.task import Outcome, Task, perform
from neuroobs.experiment.workers import as_finished, worker_count
from neuroobs.progress import Progress

RUNNING = "Running"
"""The task whose progress is reported once the folder is this sweep's."""
_LOST = Outcome("Every worker that took this run died. It may need more memory.", final=False)


def execute(
    plan: Plan,
    folder: Path | None,
    *,
    afresh: bool,
    workers: int | None,
    scheduler: str | None,
    progress: Progress,
) -> dict[str, Outcome]:
    """Every run's outcome, by key: from `folder` unless `afresh`, or else done now and stored there at once."""
    store = Store(folder) if folder else None
    runs = {run.key: run for run in plan.runs}
    outcomes = store.load(plan.runs) if store and not afresh else {}
    missing = [run for key, run in runs.items() if key not in outcomes]
    if outcomes:
        logging.getLogger("neuroobs").info(
            "%d of %d runs are already in %s; %d to do.", len(outcomes), len(runs), folder, len(missing)
        )
    tasks = (run.task() for run in missing)
    with ExitStack() as stack:
        if scheduler is not None and missing:
            progress("Connecting", 0, 1)
            finished = on_cluster(stack.enter_context(connected(scheduler)), tasks)
            progress("Connecting", 1, 1)
        elif workers == 1:
            finished = _in_this_process(tasks)
        else:
            finished = as_finished(perform, tasks, worker_count(workers, len(missing)))
        if store:
            store.begin(afresh)  # only now, so that a wrong address with --force deletes nothing
        progress(RUNNING, len(outcomes), len(runs))
        for task, answer in stack.enter_context(closing(finished)):
            outcome = outcomes[task.key] = answer or _LOST
            if store and outcome.final:
                store.save(runs[task.key], outcome)
            progress(RUNNING, len(outcomes), len(runs))
    return outcomes


def _in_this_process(tasks: Iterable[Task]) -> Generator[tuple[Task, Outcome | None], None, None]:
    for task in tasks:
        yield task, perform(task)
