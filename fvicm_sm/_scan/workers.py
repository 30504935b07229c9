"""Run the blocks in order: here, on this machine's cores, or on a Dask cluster."""

import pickle
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import pandas as pd

from fvicm_sm._files.genotypes import Block
from fvicm_sm._scan.blocks import Job
from fvicm_sm._typing import Ints

# A block, or its place in files that the worker can read; and its variants' screen numbers.
Task = tuple[Block | slice, Ints]
Tables = Generator[pd.DataFrame, None, None]


@dataclass(frozen=True)
class Worker:
    """A job, and the way to `read` a block if the worker has one."""

    job: Job
    read: Callable[[slice], Block] | None

    def __call__(self, block: Block | slice, screen_numbers: Ints) -> pd.DataFrame:
        if isinstance(block, slice):
            assert self.read is not None
            block = self.read(block)
        return self.job(block, screen_numbers)


def run_here(worker: Worker, tasks: Iterable[Task]) -> Tables:
    return (worker(*task) for task in tasks)


def run_on_cores(worker: Worker, tasks: Iterable[Task], n_jobs: int) -> Tables:
    # Unlike multiprocessing, loky needs neither a fork nor a guard in the caller's script.
    from loky import BrokenProcessPool, ProcessPoolExecutor

    pool = ProcessPoolExecutor(n_jobs, initializer=_install, initargs=(pickle.dumps(worker),))
    try:
        yield from _in_order((pool.submit(_run_installed, *task) for task in tasks), 2 * n_jobs)
    except BrokenProcessPool:
        raise ChildProcessError(
            "A worker of the scan died, perhaps for lack of memory. Lower n_jobs."
        ) from None
    finally:
        pool.shutdown(kill_workers=True)


_installed: list[Worker] = []


def _install(pickled: bytes) -> None:
    _installed.append(pickle.loads(pickled))


def _run_installed(*task: Any) -> pd.DataFrame:
    return _installed[0](*task)


def run_on_cluster(worker: Worker, tasks: Iterable[Task], client: Any) -> Tables:
    # A task, unlike scattered data, can be run again when a worker is lost.
    shared = client.submit(pickle.loads, pickle.dumps(worker), pure=False)
    futures = (client.submit(Worker.__call__, shared, *task, pure=False) for task in tasks)
    yield from _in_order(futures, 4 * max(sum(client.nthreads().values()), 2))


def _in_order(futures: Iterator[Any], window: int) -> Tables:
    """Keep `window` blocks under way, so that finished ones do not pile up."""
    pending = deque[Any]()
    try:
        for future in futures:
            pending.append(future)
            if len(pending) > window:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        for future in pending:
            future.cancel()
