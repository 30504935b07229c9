"""Choose variants by their names and by region."""

import re
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from fvicm_sm._files.ids import id_text
from fvicm_sm._files.text import read_words
from fvicm_sm._formula.frames import examples
from fvicm_sm._loci import NO_NAME, names_of
from fvicm_sm._typing import Bools, Ints
from fvicm_sm._warnings import warn
from fvicm_sm.exceptions import DataWarning

_REGION = re.compile(r"([^:]+)(?::([\d,]+)(?:(-)([\d,]*))?)?")


def select(variants: pd.DataFrame, extract: Any, region: Any, encoding: str | None) -> Ints:
    """Return the numbers of the variants that pass each of the two filters that is given."""
    is_kept = np.ones(len(variants), dtype=bool)
    if extract is not None:
        is_kept &= _named(variants["variant"], extract, encoding)
    if region is not None:
        regions = [region] if np.ndim(region) == 0 else region
        within = {str(each): _within(variants, str(each)) for each in regions}
        is_kept &= np.any(list(within.values()), axis=0)
        if is_kept.any() and (empty := [name for name, rows in within.items() if not rows.any()]):
            known = examples(variants["chrom"].dropna().unique(), 30)
            warn(f"No variant is in {examples(empty)}. The chromosomes are {known}.", DataWarning)
    if not is_kept.any():
        first = variants.iloc[0]
        raise ValueError(
            f"extract and region leave no variant. The first of the {len(variants):,} is "
            f"'{first['variant']}', on chromosome {first['chrom']} at {first['pos']}."
        )
    return np.flatnonzero(is_kept)


def _named(names: pd.Series, extract: Any, encoding: str | None) -> Bools:
    names = names.astype(object)
    if isinstance(extract, str | PathLike):
        is_name = not Path(extract).exists() and (names == extract).any()
        extract = [extract] if is_name else read_words(Path(extract), encoding)
    wanted = pd.Index(id_text(extract), dtype=object)
    is_named = (names.isin(wanted) & (names != NO_NAME)).to_numpy()
    if is_named.any() and len(absent := wanted.difference(names[is_named])):
        message = (
            f"{len(absent):,} variants to extract are not in the genotypes: {examples(absent)}."
        )
        warn(message, DataWarning)
    return is_named


def _within(variants: pd.DataFrame, region: str) -> Bools:
    if not (found := _REGION.fullmatch(region.replace(" ", ""))):
        raise ValueError(f"A region is like '2' or '2:1000-5000', and not '{region}'.")
    if variants["chrom"].isna().all():
        raise ValueError("A region needs the variants' positions. Give a variant_map.")
    chromosome, start, dash, end = found.groups()
    is_within = variants["chrom"].isin(names_of(chromosome, variants["chrom"].dropna().unique()))
    if start:
        first, last = (int(each.replace(",", "")) if each else np.inf for each in (start, end))
        is_within &= variants["pos"].astype(float).between(first, last if dash else first)
    return is_within.to_numpy()
