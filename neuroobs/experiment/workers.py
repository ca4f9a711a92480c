"""Independent pieces of work, spread over the local cores."""

from collections.abc import Callable, Sequence
from concurrent.futures import Executor, as_completed
from typing import TypeVar, cast

from loky import ProcessPoolExecutor, cpu_count

from neuroobs.progress import Progress

Item = TypeVar("Item")
Answer = TypeVar("Answer")

_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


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
