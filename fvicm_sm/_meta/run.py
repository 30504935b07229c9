"""The public function `meta_analyze`."""

import tempfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from fvicm_sm._arguments import FilePath
from fvicm_sm._files.scan_output import check_not_input, joined, record_path, write_whole
from fvicm_sm._limits import flag
from fvicm_sm._meta.agreement import check_agreement, check_alleles, common_attrs, distinct_cohorts
from fvicm_sm._meta.bias import Shift
from fvicm_sm._meta.cohorts import CohortScan, open_scans
from fvicm_sm._meta.records import gathered
from fvicm_sm._meta.table import Combiner
from fvicm_sm._scan.tally import Tally
from fvicm_sm._threads import one_blas_thread

# Pounds and kilograms are 2.2 apart, and natural and common logarithms 2.3.
_MAX_SD_RATIO = 2.0


def meta_analyze(
    scans: Sequence[pd.DataFrame | FilePath] | Mapping[str, pd.DataFrame | FilePath] | FilePath,
    *,
    centre: Mapping[str, float] | None = None,
    max_sd_ratio: float = _MAX_SD_RATIO,
    output: FilePath | None = None,
    overwrite: bool = False,
) -> pd.DataFrame:
    """Combine the scans of cohorts that share no subjects, in a fixed-effect meta-analysis.

    Variants are matched by name, and aligned on their alleles. A cohort may lack some.

    Parameters
    ----------
    scans : list or dict of DataFrame or path, or a pattern
        Each cohort's `scan`, with ``covariances=True``. A file needs its ``.json`` record beside
        it. The keys of a dict name the cohorts in notes and errors.
    centre : dict, optional
        The exposures at which `beta_main` is the effect. The default is the cohorts' mean.
    max_sd_ratio : float
        Refuse cohorts in which the SD of an exposure, or of a Gaussian outcome, differs by a
        larger factor, since their units probably differ.
    output : path, optional
        A CSV file to write, which `read_scan` opens.
    overwrite : bool
        Replace `output` if it exists.

    Returns
    -------
    DataFrame
        One row for each variant, with a scan's columns apart from the refits', and with
        `n_cohorts` and `p_heterogeneity`.
    """
    parts = list[pd.DataFrame]()
    attrs, _ = run_meta(
        scans,
        receive=parts.append,
        centre=centre or {},
        max_sd_ratio=max_sd_ratio,
        output=output,
        overwrite=overwrite,
    )
    return joined(parts, attrs)


@one_blas_thread()
def run_meta(
    scans: Any,
    receive: Callable[[pd.DataFrame], object],
    centre: Mapping[str, float],
    max_sd_ratio: float = _MAX_SD_RATIO,
    output: FilePath | None = None,
    overwrite: bool = False,
) -> tuple[dict[str, Any], Tally]:
    """Give the whole table to `receive`, some rows at a time. Return its `attrs` and its tally."""
    opened = open_scans(scans)
    tally = Tally()
    shift = Shift()
    if output is not None:
        _check_output(Path(output), opened, flag("overwrite", overwrite))
    check_agreement(opened, max_sd_ratio)
    check_alleles(opened)
    attrs = common_attrs(opened, centre)
    combine = Combiner(opened[0].names, [each.label for each in opened], distinct_cohorts(opened))

    def tables(scratch: Path) -> Iterator[pd.DataFrame]:
        for table in map(combine, gathered(opened, attrs["centre"], scratch)):
            table.index += attrs["n_variants"]
            attrs["n_variants"] += len(table)
            tally.add(table)
            shift.add(table)
            receive(table)
            yield table

    with tempfile.TemporaryDirectory() as scratch:
        if output is None:
            for _ in tables(Path(scratch)):
                pass
        else:
            write_whole(Path(output), tables(Path(scratch)), attrs)
    combine.warn()
    shift.warn()
    return attrs, tally


def _check_output(path: Path, scans: Sequence[CohortScan], overwrite: bool) -> None:
    check_not_input(path, (each.source for each in scans if isinstance(each.source, Path)))
    if (path.exists() or record_path(path).exists()) and not overwrite:
        raise FileExistsError(f"'{path}' exists. Choose another name, or ask to overwrite it.")
