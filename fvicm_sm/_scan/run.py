"""The public function `scan`."""

from typing import Any

import pandas as pd

from fvicm_sm._files.scan_output import typed
from fvicm_sm._formula.expressions import caller_namespace
from fvicm_sm._scan.pipeline import run_scan
from fvicm_sm._scan.request import Request


def scan(
    formula: str,
    data: Any,
    genotypes: Any,
    *,
    groups: Any,
    time: Any = None,
    weights: Any = None,
    kinship: Any = None,
    refit_below: float = 1e-5,
    additive: str | bool = False,
    covariances: bool = False,
    min_maf: float = 0.01,
    variant_map: Any = None,
    output: Any = None,
    overwrite: bool = False,
    n_jobs: int | None = None,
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

    Adjust for ancestry with covariates in the formula, and for relatives with `kinship`.

    Parameters
    ----------
    formula : str
        Such as ``"y ~ index(a, b) * G + pc1"``, where G stands for each variant.
    data : DataFrame
    genotypes : DataFrame or path
        Dosages from 0 to 2: a frame indexed by subject, a delimited file with a row for
        each subject, or PLINK 1 or 2 files. Subjects are matched by id.
    kinship : DataFrame, path or "genotypes", optional
        A dense or sparse frame labelled by subject, with 1 on the diagonal and 0.5 for
        siblings; a GCTA ``.grm.sp`` or ``.grm.bin``, or a PLINK ``.rel`` file; or
        ``"genotypes"``, to compute it leaving out the tested chromosome.
    refit_below : float
        Fit the full model where `p_effect` or `p_interaction` is at most this.
    additive : str or bool
        Also fit the additive model, varying with this exposure or else the first.
    covariances : bool
        Add the covariances of each variant's effect sizes, for a joint meta-analysis.
    min_maf : float
        Rarer variants are not tested.
    variant_map : DataFrame or path, optional
        Variant, chromosome and position, for genotypes that lack them.
    output : path, optional
        A CSV file to write block by block. The same call resumes a stopped scan.
    overwrite : bool
        Start `output` afresh.
    n_jobs : int, optional
        Cores of this machine to use, or -1 for all. The table is the same as with one.
    client : dask.distributed.Client, optional
        Run the blocks on a cluster. Its workers must see PLINK files at the same path.
    block_size : int, optional
        Variants in a block. The default keeps a block's genotypes within about 32 MB.
    n_draws, seed : int
        For the bootstrap tests of the full model.
    encoding : str, optional
        That of delimited files, if it is neither UTF-8 nor UTF-16.
    groups : str or array_like
        The subject of each row, by the id that the genotypes use.
    time, weights, cov_struct, family, offset, exposure, standardize, missing, subset, eval_env
        As in `FVICM.from_formula`.

    Returns
    -------
    DataFrame
        One row for each variant. Its `attrs` count the subjects used and unmatched, and
        give the `centre`: the exposures at which `beta_main` is the effect.
    """
    eval_env = caller_namespace(eval_env)
    request, parts = Request(**locals()), list[pd.DataFrame]()
    attrs, _ = run_scan(request, parts.append)
    table = typed(pd.concat(parts))
    table.attrs = attrs
    return table
