"""Jobs shared among the cores."""

from collections.abc import Callable, Sequence
from typing import Any

from joblib import Parallel, cpu_count, parallel_config
from threadpoolctl import threadpool_limits

from solvers.messages import InputError

# Called with the stage's name, the work done and the work in all.
Progress = Callable[[str, int, int], None]


def check_workers(workers: int | None) -> None:
    if workers is not None and workers < 1:
        raise InputError(f"--workers: should be 1 or more, not {workers}.")


def in_order(
    jobs: Sequence[Any], sizes: Sequence[int], workers: int | None, stage: str, progress: Progress | None
) -> list[Any]:
    """The results of joblib's delayed `jobs`. Each runs on one thread, so that results do not depend on the workers."""
    check_workers(workers)
    progress = progress or (lambda *_: None)
    results, done = [], 0
    progress(stage, done, sum(sizes))
    with threadpool_limits(1), parallel_config("loky", inner_max_num_threads=1):
        pool = Parallel(min(workers or cpu_count(), len(jobs)), return_as="generator", max_nbytes=None, batch_size=1)
        for result, size in zip(pool(jobs), sizes, strict=True):
            results.append(result)
            done += size
            progress(stage, done, sum(sizes))
    return results
