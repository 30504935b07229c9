"""Take a scan from its request to its rows, its file and its tally."""

import tempfile
from collections.abc import Callable
from contextlib import closing
from pathlib import Path
from typing import Any

import pandas as pd

from fvicm_sm._files.scan_output import ScanFile
from fvicm_sm._files.sources import open_genotypes
from fvicm_sm._limits import flag
from fvicm_sm._scan.plan import Plan
from fvicm_sm._scan.request import Request
from fvicm_sm._scan.subjects.cohort import id_key
from fvicm_sm._scan.tally import Tally
from fvicm_sm._threads import one_blas_thread


def run_scan(
    request: Request, receive: Callable[[pd.DataFrame], object]
) -> tuple[dict[str, Any], Tally]:
    """Give the whole table to `receive`, some rows at a time. Return its `attrs` and its tally."""
    tally = Tally()
    with tempfile.TemporaryDirectory() as scratch, one_blas_thread():
        key = id_key(request.groups)
        plan = Plan(
            request, open_genotypes(request.genotypes, key, request.encoding, Path(scratch))
        )
        attrs, file = plan.attrs, None
        if request.output is not None:
            file = ScanFile(
                request.output, plan.fingerprint, attrs, flag("overwrite", request.overwrite)
            )
            attrs = file.record["attrs"]
            for table in file.written():
                tally.add(table)
                receive(table)
        with closing(plan.tables(file.rows_done if file else 0)) as tables:
            for table in tables:
                if file:
                    file.append(table)
                tally.add(table)
                receive(table)
    tally.warn_of_inflation(has_kinship=request.kinship is not None)
    return attrs, tally
