"""Run the blocks in order, here or on a Dask cluster."""

import pickle
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from fvicm_sm._files.genotypes import Genotypes
from fvicm_sm._scan.blocks import Job
from fvicm_sm._typing import Bools, Floats, Ints


def run_blocks(
    job: Job, genotypes: Genotypes, subjects: Ints, blocks: Sequence[slice], client: Any
) -> Iterator[pd.DataFrame]:
    read = partial(genotypes.read, subjects)
    is_multiallelic = np.array(
        ["," in str(allele) for allele in genotypes.variants["effect_allele"]]
    )
    if client is None:
        yield from (job(read(block), is_multiallelic[block]) for block in blocks)
        return
    # Tasks, unlike scattered data, can be run again when a worker is lost.
    shared_job = client.submit(pickle.loads, pickle.dumps(job), pure=False)
    shared_read = (
        client.submit(pickle.loads, pickle.dumps(read), pure=False) if genotypes.files else None
    )
    window, pending = 4 * max(sum(client.nthreads().values()), 2), deque[Any]()
    try:
        for block in blocks:
            source = (shared_read, block) if genotypes.files else (np.asarray, read(block))
            pending.append(
                client.submit(_run_block, shared_job, *source, is_multiallelic[block], pure=False)
            )
            if len(pending) > window:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        client.cancel(list(pending))


def _run_block(
    job: Job, read: Callable[[Any], Floats], block: Any, is_multiallelic: Bools
) -> pd.DataFrame:
    return job(read(block), is_multiallelic)
