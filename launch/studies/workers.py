"""Spreading independent tasks over this machine's cores, or over a Dask cluster."""

import concurrent.futures
from collections.abc import Callable, Iterator, Sequence
from typing import TypeVar

import joblib

from etcnet.launch.running.cluster import dask_client
from etcnet.shared.errors import RunError

Task = TypeVar("Task")
Result = TypeVar("Result")


def _numbered(work: Callable[[Task], Result], number: int, task: Task) -> tuple[int, Result]:
    return number, work(task)


def as_finished(
    work: Callable[[Task], Result], tasks: Sequence[Task], jobs: int | None = None, scheduler: str | None = None
) -> Iterator[tuple[int, Result]]:
    """Each task's position and result, as they come. joblib's workers need no `__main__` guard."""
    if scheduler is not None:
        with dask_client(scheduler) as client:
            from distributed import KilledWorker, as_completed

            futures = [client.submit(_numbered, work, k, task, pure=False) for k, task in enumerate(tasks)]
            try:
                yield from (future.result() for future in as_completed(futures, loop=client.loop))
            except (KilledWorker, OSError, concurrent.futures.CancelledError) as error:
                raise RunError(f"the Dask cluster failed: {error}") from None
    elif tasks:
        pool = joblib.Parallel(1 if len(tasks) == 1 else jobs or -1, return_as="generator_unordered", batch_size=1)
        try:
            yield from pool(joblib.delayed(_numbered)(work, k, task) for k, task in enumerate(tasks))
        except concurrent.futures.BrokenExecutor:
            raise RunError("a worker process was killed, perhaps for want of memory; try fewer --jobs") from None


def in_order(work: Callable[[Task], Result], tasks: Sequence[Task], jobs: int | None = None) -> list[Result]:
    results = dict(as_finished(work, tasks, jobs))
    return [results[k] for k in range(len(tasks))]
