"""Jobs on a Dask cluster. All that a job needs travels with it, so no disk is shared."""

import logging
import pickle
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from itertools import islice
from typing import Any

import cloudpickle
from threadpoolctl import threadpool_limits

from experiments.sweeps.identity import product_digest
from experiments.trials.stopping import Stopped
from experiments.trials.workers import Job, Key, Pool
from solvers.messages import InputError

_CONNECT_S, _FIRST_WORKER_S = 10, 60
# Jobs handed over at a time, for each thread of the cluster.
_AHEAD = 3


def _if_the_same(digest: str, job: Job) -> Any:
    if digest != product_digest():
        raise ImportError("it has another version of calibench, NumPy or SciPy")
    with threadpool_limits(1):
        return job()


def _runner() -> Callable[[bytes], bytes]:
    """A nested function travels whole, so the scheduler itself needs no calibench."""

    def run(job: bytes) -> bytes:
        return pickle.dumps(pickle.loads(job)())

    return run


def _on(client: Any, jobs: Mapping[Key, Job]) -> Iterator[tuple[Key, Any]]:
    """The scheduler gives a dead worker's jobs to the others."""
    from distributed import KilledWorker, as_completed

    waiting, running, run = iter(jobs.items()), as_completed(loop=client.loop), _runner()
    key_of: dict[Any, Key] = {}

    def hand_over() -> None:
        room = _AHEAD * max(sum(client.nthreads().values()), 1) - len(key_of)
        for key, job in islice(waiting, max(room, 0)):
            future = client.submit(run, cloudpickle.dumps(partial(_if_the_same, product_digest(), job)), pure=False)
            key_of[future] = key
            running.add(future)

    try:
        hand_over()
        for future in running:
            yield key_of.pop(future), pickle.loads(future.result())
            hand_over()
    except ImportError as error:
        raise InputError(f"--scheduler: a worker cannot run this: {error}. Install the same versions there.") from None
    except KilledWorker:
        raise Stopped("The workers keep dying. Look for a lack of memory, or a solver that crashes.") from None
    except Exception:
        if client.status == "running" and not client.scheduler_comm.closed():
            raise
        raise Stopped("The connection to the scheduler was lost.") from None


@contextmanager
def on_cluster(address: str) -> Iterator[Pool]:
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            "--scheduler needs Dask. Install calibench with its extra: pip install '.[cluster]'."
        ) from None
    logging.getLogger("distributed").setLevel(logging.CRITICAL)
    try:
        client = Client(address, timeout=_CONNECT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"--scheduler {address}: no scheduler answers ({error}). Give it as tcp://HOST:PORT."
        ) from None
    with client:
        try:
            client.wait_for_workers(1, timeout=_FIRST_WORKER_S)
        except TimeoutError:
            raise InputError(f"--scheduler {address}: has no workers. Start one: dask worker {address}") from None
        yield partial(_on, client)
