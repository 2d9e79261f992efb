"""Pools that run jobs on this machine's cores or on a Dask cluster. A job carries all its data: no disk is shared."""

import ctypes
import logging
import os
import pickle
import time
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from functools import cache, partial
from itertools import islice
from typing import Any

import cloudpickle
from joblib import Parallel, cpu_count, delayed, parallel_config
from joblib.externals.loky.process_executor import BrokenProcessPool
from threadpoolctl import threadpool_limits

from experiments.trials.jobs import Job, Key, Pool, Stopped, product_digest
from solvers.files.limits import MB
from solvers.messages import InputError, InputWarning

_CONNECT_S = 10
# How long a cluster may be without workers, at the start or later.
_WORKER_WAIT_S = 60
_POLL_S, _COUNT_WORKERS_S = 0.01, 1.0
# Jobs handed over at a time, for each thread of the cluster.
_AHEAD = 3
# Restarts of the local pool in a row that finish no job.
_MOST_FRUITLESS_STARTS = 3
_WORKERS_DIE = "The workers keep dying. Look for a lack of memory, or a solver that crashes."
_SCHEDULER_LOST = "The connection to the scheduler was lost."


def _run_if_same_version(digest: str, job: Job) -> Any:
    if digest != product_digest():
        raise ImportError("it has another version of calibench, NumPy or SciPy")
    with threadpool_limits(1):
        return job()


def _job_runner() -> Callable[[bytes], bytes]:
    """Make the function that runs a job. Being nested, it is sent whole, so the scheduler needs no calibench."""

    def run(job: bytes) -> bytes:
        return pickle.dumps(pickle.loads(job)())

    return run


def _warn_of_no_workers(address: str, cause: str) -> None:
    text = f"--scheduler {address}: {cause}. Waiting {_WORKER_WAIT_S} s for one; start it with: dask worker {address}"
    warnings.warn(text, InputWarning, stacklevel=2)


def _count_threads(client: Any) -> int:
    """Ask the scheduler how many threads its workers have."""
    try:
        return int(sum(client.nthreads().values()))
    except OSError:  # the question has a connection of its own, which may break before the client notices
        raise Stopped(_SCHEDULER_LOST) from None


def _await_result(client: Any, running: Any, futures: Iterable[Any]) -> None:
    """Wait until one of the `running` jobs' results has arrived. Dask itself would wait for a worker for ever."""
    address, counted_at, deadline = client.scheduler.address, time.monotonic(), None
    while not running.has_ready():
        time.sleep(_POLL_S)
        if time.monotonic() < counted_at + _COUNT_WORKERS_S:
            continue
        counted_at = time.monotonic()
        for future in futures:
            if future.status == "error":  # one that fails while its lost result is made again never arrives
                future.result()
        if _count_threads(client):
            deadline = None
        elif deadline is None:
            deadline = counted_at + _WORKER_WAIT_S
            _warn_of_no_workers(address, "its last worker is gone")
        elif counted_at > deadline:
            raise Stopped(f"The cluster had no worker for {_WORKER_WAIT_S} s. Start one with 'dask worker {address}'.")


def _run_on_cluster(client: Any, jobs: Mapping[Key, Job]) -> Iterator[tuple[Key, Any]]:
    """Yield each job's key and result as it is done. The scheduler gives a dead worker's jobs to the others."""
    from distributed import KilledWorker, as_completed  # Dask is optional, and slow to import

    waiting, run = iter(jobs.items()), _job_runner()
    # Results are fetched in the background: asking for one would block if its worker had just died.
    running = as_completed(loop=client.loop, with_results=True)
    key_of: dict[Any, Key] = {}

    def hand_over() -> None:
        room = _AHEAD * max(_count_threads(client), 1) - len(key_of)
        for key, job in islice(waiting, max(room, 0)):
            future = client.submit(
                run, cloudpickle.dumps(partial(_run_if_same_version, product_digest(), job)), pure=False
            )
            key_of[future] = key
            running.add(future)

    try:
        hand_over()
        while key_of:
            _await_result(client, running, key_of)
            future, result = next(running)
            if isinstance(result, BaseException):
                raise Stopped("The scheduler cancelled the jobs, as it does when the cluster is restarted.")
            yield key_of.pop(future), pickle.loads(result)
            hand_over()
    except ImportError as error:
        raise InputError(f"--scheduler: a worker cannot run this: {error}. Install the same versions there.") from None
    except KilledWorker:
        raise Stopped(_WORKERS_DIE) from None
    except Exception:
        if client.status == "running" and not client.scheduler_comm.closed():
            raise
        raise Stopped(_SCHEDULER_LOST) from None


@contextmanager
def _cluster_pool(address: str) -> Iterator[Pool]:
    """Connect to a Dask scheduler, and wait for its first worker."""
    try:
        from distributed import Client
    except ImportError:
        raise InputError("--scheduler needs Dask. Install it with: pip install '.[cluster]'.") from None
    logging.getLogger("distributed").setLevel(logging.CRITICAL)
    try:
        client = Client(address, timeout=_CONNECT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"--scheduler {address}: no scheduler answers ({error}). Give tcp://HOST:PORT.") from None
    with client:
        if not _count_threads(client):
            _warn_of_no_workers(address, "has no worker yet")
        try:
            client.wait_for_workers(1, timeout=_WORKER_WAIT_S)
        except TimeoutError:
            raise InputError(f"--scheduler {address}: has no workers. Start one: dask worker {address}") from None
        yield partial(_run_on_cluster, client)


@cache
def keep_freed_memory() -> None:
    """Stop glibc from returning each chunk's arrays to the system: fetching them again costs a tenth of the time."""
    with suppress(OSError, TypeError, AttributeError):
        trim_threshold, mmap_threshold = -1, -3
        ctypes.CDLL(None).mallopt(trim_threshold, 256 * MB)
        ctypes.CDLL(None).mallopt(mmap_threshold, 32 * MB)


def _keyed(caller: int, key: Key, job: Job) -> tuple[Key, Any]:
    if os.getpid() != caller:
        keep_freed_memory()
    return key, job()


def _run_locally(workers: int, jobs: Mapping[Key, Job]) -> Iterator[tuple[Key, Any]]:
    """Yield each job's key and result as it is done. When a worker dies, new ones take the jobs that are left."""
    left, fruitless = dict(jobs), 0
    count = min(workers, len(jobs))
    while left:
        before = len(left)
        try:
            with threadpool_limits(1), parallel_config("loky", inner_max_num_threads=1), warnings.catch_warnings():
                warnings.filterwarnings("ignore", module="joblib")  # it remarks on jobs that a stop cancels
                pool = Parallel(count, return_as="generator_unordered", max_nbytes=None, batch_size=1)
                for key, result in pool(delayed(_keyed)(os.getpid(), *item) for item in list(left.items())):
                    del left[key]
                    yield key, result
        except BrokenProcessPool:
            fruitless = fruitless + 1 if len(left) == before else 0
            if fruitless == _MOST_FRUITLESS_STARTS:
                raise Stopped(_WORKERS_DIE) from None


def open_pool(workers: int | None, scheduler: str | None = None) -> AbstractContextManager[Pool]:
    """Open a pool on the cluster of `scheduler`, or else of `workers` processes, by default one for each core."""
    if workers is not None and workers < 1:
        raise InputError(f"--workers: should be 1 or more, not {workers}.")
    if scheduler is None:
        return nullcontext(partial(_run_locally, workers or cpu_count()))
    return _cluster_pool(scheduler)
