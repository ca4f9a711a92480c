"""Independent pieces of work, spread over the local cores."""

import os
import signal
import threading
import time
from collections.abc import Callable, Generator, Iterable, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Executor, Future, as_completed, wait
from itertools import islice
from typing import TypeVar, cast

from loky import ProcessPoolExecutor, cpu_count

from neuroobs.progress import Progress

Item = TypeVar("Item")
Answer = TypeVar("Answer")

_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
ATTEMPTS = 3
"""How many workers may die over one item before `as_finished` gives it up."""


def worker_count(asked: int | None, pieces: int) -> int:
    """As many as asked for, or one for each core, but no more than there are pieces."""
    return max(min(asked or int(cpu_count()), pieces), 1)


def local_pool(workers: int) -> Executor:
    """Processes with one thread each. Unlike the standard library's, they need no `__main__` guard."""
    return cast(Executor, ProcessPoolExecutor(workers, env=_ONE_THREAD))


def map_in_parallel(
    function: Callable[[Item], Answer],
    items: Sequence[Item],
    task: str,
    progress: Progress,
    workers: int | None = None,
) -> list[Answer]:
    """`function` of each item, in the items' order. With one worker it all happens in this process."""
    progress(task, 0, len(items))
    if (count := worker_count(workers, len(items))) == 1:
        answers = []
        for item in items:
            answers.append(function(item))
            progress(task, len(answers), len(items))
        return answers
    pool = local_pool(count)
    try:
        futures = [pool.submit(function, item) for item in items]
        for done, future in enumerate(as_completed(futures), 1):
            future.result()
            progress(task, done, len(items))
        return [future.result() for future in futures]
    finally:
        pool.shutdown(kill_workers=True)  # type: ignore[call-arg]


def as_finished(
    function: Callable[[Item], Answer], items: Iterable[Item], workers: int
) -> Generator[tuple[Item, Answer | None], None, None]:
    """Each item with `function` of it, as they finish. Closing the generator ends the workers.

    A worker that dies is replaced, and its item is tried again; after `ATTEMPTS` deaths the answer is None.
    Each worker is a pool of its own, because a death breaks a whole pool and does not say whose it was.
    """
    waiting = iter(items)
    pools: dict[int, Executor] = {}
    running: dict[Future[Answer], tuple[int, Item, int]] = {}

    def start(lane: int, item: Item, attempt: int = 1) -> None:
        if lane not in pools:
            pools[lane] = ProcessPoolExecutor(1, env=_ONE_THREAD, initializer=_serve, initargs=(os.getpid(),))
        try:
            running[pools[lane].submit(function, item)] = lane, item, attempt
        except BrokenExecutor:  # it died between two items
            retire(lane)
            start(lane, item, attempt)

    def retire(lane: int) -> None:
        pools.pop(lane).shutdown(kill_workers=True)  # type: ignore[call-arg]

    try:
        for lane, item in enumerate(islice(waiting, workers)):
            start(lane, item)
        while running:
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                lane, item, attempt = running.pop(future)
                died = isinstance(future.exception(), BrokenExecutor)
                if died:
                    retire(lane)
                if died and attempt < ATTEMPTS:
                    start(lane, item, attempt + 1)
                    continue
                for following in islice(waiting, 1):
                    start(lane, following)
                yield item, None if died else future.result()
    finally:
        for lane in list(pools):
            retire(lane)


def _serve(parent: int) -> None:
    """Leave Ctrl-C to the parent, and do not outlive a parent that was killed."""

    def follow() -> None:
        while os.getppid() == parent:
            time.sleep(1)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if os.name == "posix":  # elsewhere an orphan keeps its parent's id
        threading.Thread(target=follow, daemon=True).start()
