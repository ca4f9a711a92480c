"""Tasks on a Dask cluster."""

import asyncio
import logging
import pickle
import warnings
from collections.abc import Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from functools import partial
from importlib import import_module
from typing import Any
from uuid import uuid4

from neuroobs.errors import InputError, NeuroobsError
from neuroobs.experiment.sweep.task import Outcome, Task, perform

_TASKS_PER_THREAD = 2
"""Enough to keep a worker busy. With no limit the scheduler would hold a copy of the files for every run."""
_FETCH_WITHIN = 10.0  # seconds
_LOOK_EVERY = 1.0
"""Seconds between looks for workers that have joined or left."""

Client = Any


@contextmanager
def connected(address: str) -> Iterator[Client]:
    """A client of the scheduler at `address`, within Dask's own time limit for a connection."""
    try:
        import distributed
    except ImportError:
        raise InputError('--scheduler needs Dask. Install it with: pip install "neuroobs[cluster]"') from None
    if not address.strip():  # Dask would look for a scheduler of its own choice
        raise InputError("--scheduler needs an address, such as tcp://head-node:8786.")
    connect: Any = distributed.Client
    try:
        client = connect(address.strip(), set_as_default=False)
    except (ValueError, TypeError, OverflowError) as error:
        raise InputError(
            f"Cannot use {address!r} as a Dask scheduler's address, such as tcp://head-node:8786: {error}."
        ) from None
    except (OSError, RuntimeError) as error:
        raise InputError(
            f"No Dask scheduler answers at {address} ({error}). Start one with `dask scheduler`,"
            " or leave out --scheduler to use the local cores."
        ) from None
    log = logging.getLogger("distributed.client")
    log.addFilter(_is_news)
    try:
        yield client
    finally:
        with suppress(OSError, RuntimeError):  # the second if it is just then giving up on the scheduler
            client.close()
        log.removeFilter(_is_news)


def _is_news(record: logging.LogRecord) -> bool:
    """Closing a client that is trying to reconnect makes Dask log a traceback of its own cancellation."""
    return not (record.exc_info and isinstance(record.exc_info[1], asyncio.CancelledError | RuntimeError))


def on_cluster(client: Client, tasks: Iterable[Task]) -> Iterator[tuple[Task, Outcome | None]]:
    """Each task with its outcome, as they finish. The outcome is None if the task kills its workers."""
    address = client.scheduler.address
    try:
        # Dask blames every task that a dying worker holds, so each suspect gets another chance on its own.
        suspects = []
        for task, outcome in _as_finished(client, iter(tasks)):
            if outcome is None:
                suspects.append(task)
            else:
                yield task, outcome
        for task in suspects:
            yield from _as_finished(client, iter([task]))
    except NeuroobsError:
        raise
    except Exception as error:
        if isinstance(error, OSError | CancelledError) or client.status != "running":
            raise NeuroobsError(f"Lost the Dask scheduler at {address}.") from error
        raise NeuroobsError(
            f"The cluster at {address} cannot do a run ({type(error).__name__}: {error}). All workers"
            " need the same Python, Dask and neuroobs as this machine."
        ) from error


def _submit(client: Client, task: Task) -> Any:
    """The task is opened only once it runs.

    Dask would open it on arrival, in the scheduler too, and a worker that lacks neuroobs would die of that
    with no message for us. The lambda travels as code, so it needs no import of this module.
    """
    dumps = import_module("distributed.protocol.pickle").dumps
    with warnings.catch_warnings():
        # Dask advises scattering large data, but what is scattered is lost with its worker.
        warnings.filterwarnings("ignore", "Sending large graph")
        parcel = dumps(partial(perform, task))
        return client.submit(lambda parcel: pickle.loads(parcel)(), parcel, key=f"neuroobs-{uuid4().hex}")


def _as_finished(client: Client, tasks: Iterator[Task]) -> Iterator[tuple[Task, Outcome | None]]:
    import distributed

    wait: Any = distributed.wait
    running: dict[Any, Task] = {}
    had_workers = True
    while True:
        threads = sum(client.nthreads().values())
        while len(running) < _TASKS_PER_THREAD * max(threads, 1) and (task := next(tasks, None)):
            running[_submit(client, task)] = task
        if not running:
            return
        if had_workers and not threads:
            logging.getLogger("neuroobs").info("The scheduler has no workers. Waiting for one to join.")
        had_workers = bool(threads)
        with suppress(TimeoutError), client.as_current():
            wait(list(running), _LOOK_EVERY, return_when="FIRST_COMPLETED")
        for future in [future for future in running if future.done()]:
            try:
                outcome = future.result(timeout=_FETCH_WITHIN)
            except distributed.KilledWorker:
                outcome = None
            except TimeoutError:
                continue  # its worker died with the outcome still on it, so Dask runs the task again
            yield running.pop(future), outcome
