"""Independent tasks on several cores. No result depends on how many there are."""

import warnings
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from hitfield.support.machine import check_threads

Item = TypeVar("Item")
Result = TypeVar("Result")

_LARGE = 1_000_000  # particles; a larger system for each thread would take much memory


def each(
    task: Callable[[Item], Result], items: Iterable[Item], most: int | None = None
) -> list[Result]:
    """Return the task's result for each item, on a thread for each core or on `most` threads.

    This gains only while a task is in compiled code, which does not hold Python's lock.
    """
    cores = check_threads(None)
    pool = ThreadPoolExecutor(min(cores, most or cores))
    with warnings.catch_warnings():  # threads that filter warnings can leave a filter behind
        try:
            return list(pool.map(task, items))
        finally:
            pool.shutdown(wait=False, cancel_futures=True)  # so that Ctrl-C acts at once


def each_seed(
    task: Callable[[int, int | None], Result], seeds: Iterable[int], particles: int
) -> list[Result]:
    """Return `task(seed, threads)` for each seed. The task passes `threads` to its simulations.

    A seed for each core is faster than all cores on one seed. But the first seed goes alone, since
    it compiles the step and checks the mesh for all. So do as many more as would leave a core idle.
    """
    seeds = list(seeds)
    left_over = (len(seeds) - 1) % check_threads(None)
    alone = len(seeds) if particles > _LARGE else 1 + left_over
    first = [task(seed, None) for seed in seeds[:alone]]
    return first + each(lambda seed: task(seed, 1), seeds[alone:])
