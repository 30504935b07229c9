"""The scan, from its arguments to its table."""

import hashlib
import tempfile
import warnings
from dataclasses import astuple
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from fvicm_sm._design.model_checks import FEW_SUBJECTS
from fvicm_sm._design.options import read_settings
from fvicm_sm._files.genotypes import Genotypes
from fvicm_sm._files.scan_output import ScanFile, read_scan, typed
from fvicm_sm._files.sources import open_genotypes
from fvicm_sm._files.variant_map import open_map, with_map
from fvicm_sm._formula.expressions import caller_namespace
from fvicm_sm._formula.frames import as_frame
from fvicm_sm._formula.parse import parse
from fvicm_sm._inference.additive import read_varying
from fvicm_sm._inference.result import read_draws
from fvicm_sm._limits import proportion, whole_number
from fvicm_sm._progress import progress
from fvicm_sm._scan.blocks import Job
from fvicm_sm._scan.cohort import Cohort, build_cohort
from fvicm_sm._scan.screen import Screen, fit_null
from fvicm_sm._scan.workers import run_blocks
from fvicm_sm.exceptions import SmallSampleWarning

_BLOCK_ELEMENTS = 2**21


def scan(
    formula: str,
    data: Any,
    genotypes: Any,
    *,
    groups: Any,
    time: Any = None,
    refit_below: float = 1e-5,
    additive: str | bool = False,
    min_maf: float = 0.01,
    variant_map: Any = None,
    output: Any = None,
    overwrite: bool = False,
    client: Any = None,
    block_size: int | None = None,
    n_draws: int = 9999,
    seed: int = 0,
    encoding: str | None = None,
    cov_struct: Any = "exchangeable",
    family: Any = None,
    offset: Any = None,
    exposure: Any = None,
    standardize: bool = True,
    missing: str = "drop",
    subset: Any = None,
    eval_env: Any = 0,
) -> pd.DataFrame:
    """Screen many variants, and fit the full model to those that stand out.

    Subjects must be unrelated. Adjust for ancestry with covariates in the formula.

    Parameters
    ----------
    formula : str
        Such as ``"y ~ index(a, b) * G + pc1"``, where G stands for each variant.
    data : DataFrame
    genotypes : DataFrame or path
        Dosages from 0 to 2: a frame indexed by subject, a delimited file with a row for
        each subject, or PLINK 1 or 2 files. Subjects are matched by id.
    refit_below : float
        Fit the full model where `p_effect` or `p_interaction` is at most this.
    additive : str or bool
        Also fit the additive model, varying with this exposure or else the first.
    min_maf : float
        Rarer variants are not tested.
    variant_map : DataFrame or path, optional
        Variant, chromosome and position, for genotypes that lack them.
    output : path, optional
        A CSV file to write block by block. The same call resumes a stopped scan.
    overwrite : bool
        Start `output` afresh.
    client : dask.distributed.Client, optional
        Run the blocks on a cluster. Its workers must see PLINK files at the same path.
    block_size : int, optional
        Variants in a block. The default keeps a block's genotypes near 16 MB.
    n_draws, seed : int
        For the bootstrap tests of the full model.
    encoding : str, optional
        That of delimited files, if it is neither UTF-8 nor UTF-16.
    groups, time, cov_struct, family, offset, exposure, standardize, missing, subset, eval_env
        As in `FVICM.from_formula`.

    Returns
    -------
    DataFrame
        One row for each variant. Its `attrs` count the subjects used and unmatched.
    """
    parsed, frame, namespace = parse(formula), as_frame(data), caller_namespace(eval_env)
    settings = read_settings(formula, cov_struct, family, standardize, offset, exposure)
    limits = proportion("min_maf", min_maf), proportion("refit_below", refit_below)
    draws, key = read_draws(n_draws, seed), groups if isinstance(groups, str) else None
    rows = {"time": time, "offset": offset, "exposure": exposure, "missing": missing}
    with tempfile.TemporaryDirectory() as scratch:
        source = open_genotypes(genotypes, key, encoding, Path(scratch))
        variants = source.variants
        if variant_map is not None:
            variants = with_map(variants, open_map(variant_map, encoding))
        cohort = build_cohort(
            parsed, frame, settings, namespace, source.ids, groups=groups, subset=subset, **rows
        )
        varying = (
            read_varying(cohort.design.names, None if additive is True else additive)
            if additive
            else None
        )
        job = Job(cohort.design, _prepare_screen(cohort), *limits, varying, *draws)
        if block_size is None:
            block_size = min(max(_BLOCK_ELEMENTS // len(cohort.positions), 64), 1024)
        size = whole_number("block_size", block_size, 1, 10**6)
        blocks = [
            slice(first, min(first + size, len(variants)))
            for first in range(0, len(variants), size)
        ]
        attrs = {"formula": formula, "n_variants": len(variants), **cohort.counts}

        file, tables = None, list[pd.DataFrame]()
        if output is not None:
            file = ScanFile(
                output, _fingerprint(job, cohort, source, variants, blocks), attrs, overwrite
            )
            blocks = [block for block in blocks if block.start >= file.rows_done]
        with progress(
            "Scanning", sum(block.stop - block.start for block in blocks), "variant"
        ) as advance:
            for table, block in zip(
                run_blocks(job, source, cohort.positions, blocks, client), blocks, strict=True
            ):
                table = pd.concat([variants[block], table.set_axis(variants.index[block])], axis=1)
                (tables if file is None else file).append(table)
                advance(len(table))
    if file is not None:
        return read_scan(output)
    table = typed(pd.concat(tables))
    table.attrs = attrs
    return table


def _prepare_screen(cohort: Cohort) -> Screen:
    sample = cohort.design.sample
    null = fit_null(sample)
    if not null.converged or null.separated:
        message = (
            "The model without G did not converge or is separated. The p-values are unreliable."
        )
        warnings.warn(message, ConvergenceWarning, stacklevel=3)
    if len(sample.clusters) < FEW_SUBJECTS:
        message = f"With only {len(sample.clusters)} subjects, the p-values are unreliable."
        warnings.warn(message, SmallSampleWarning, stacklevel=3)
    return Screen.of(sample, null)


def _fingerprint(
    job: Job, cohort: Cohort, source: Genotypes, variants: pd.DataFrame, blocks: list[slice]
) -> str:
    """Hash all that the table depends on: the content of the inputs, and not their names."""
    data, design = job.design.observations, job.design
    options = (job.min_maf, job.refit_below, job.additive, job.n_draws, job.seed, blocks[0].stop)
    digest = hashlib.sha256(
        repr((options, astuple(design.settings)[1:4], astuple(design.names))).encode()
    )
    digest.update(variants.to_csv(lineterminator="\n").encode())
    predictors = (*data.matrices.exposures, data.matrices.covariates, data.matrices.offset)
    for values in (data.outcome, *predictors, data.rows.sizes, cohort.positions):
        digest.update(np.asarray(values, dtype=float).tobytes())
    for chunk in source.content(cohort.positions, blocks):
        digest.update(chunk)
    return digest.hexdigest()
