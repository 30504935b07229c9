"""A table of the variants' positions, for genotypes that lack them."""

from os import PathLike
from typing import Any

import pandas as pd

from fvicm_sm._files.genotypes import VARIANT_COLUMNS
from fvicm_sm._files.ids import id_text
from fvicm_sm._files.numbers import whole_if_possible
from fvicm_sm._files.tables import open_table
from fvicm_sm._formula import frames
from fvicm_sm._loci import NO_NAME
from fvicm_sm._typing import Bools
from fvicm_sm._warnings import warn
from fvicm_sm.exceptions import DataWarning


def open_map(variant_map: Any, encoding: str | None) -> pd.DataFrame:
    if not isinstance(variant_map, str | PathLike):
        return frames.as_frame(variant_map)
    return open_table(variant_map, encoding=encoding, as_text=lambda header: header[:2])


def with_map(variants: pd.DataFrame, variant_map: pd.DataFrame) -> tuple[pd.DataFrame, Bools]:
    """Fill in from a table whose first columns are variant, chromosome and position.

    Also mark the variants whose other allele it makes the effect allele.
    """
    if variant_map.shape[1] < 3 or variant_map.dtypes.iloc[2].kind not in "iuf":
        raise ValueError(
            "A map's first three columns must be variant, chromosome and numeric position."
        )
    names = pd.Index(id_text(variant_map.iloc[:, 0]))
    is_named = variant_map.iloc[:, 0].notna().to_numpy() & ~names.isin([NO_NAME, ""])
    variant_map = variant_map[is_named]
    names = names[is_named]
    if names.has_duplicates:
        raise ValueError(
            f"The map repeats {frames.examples(names[names.duplicated()])}. Keep one row each."
        )
    if not variants["variant"].isin(names).any():
        raise ValueError(
            f"The map names none of the variants. It has {frames.examples(names)}, and the "
            f"genotypes have {frames.examples(variants['variant'])}."
        )
    known = variant_map.iloc[:, 1:3].set_axis(["chrom", "pos"], axis=1)
    known["chrom"] = (
        known["chrom"].astype(object).map(lambda each: id_text([each])[0], na_action="ignore")
    )
    known = known.assign(**variant_map.filter(VARIANT_COLUMNS[3:])).set_axis(names)
    known = (
        known.reindex(variants["variant"])
        .set_axis(variants.index)
        .reindex(columns=VARIANT_COLUMNS[1:])
    )
    ours, theirs = (each[VARIANT_COLUMNS[3:]].astype(object) for each in (variants, known))
    (effect, other), (wanted, rest) = ([each[name] for name in each] for each in (ours, theirs))
    differs = effect.notna() & wanted.notna() & (effect != wanted)
    is_swapped = differs & ((other == wanted) | (other.isna() & (effect == rest)))
    if (strange := differs & ~is_swapped).any():
        warn(
            f"The map's effect allele is not one of the file's for "
            f"{frames.examples(variants['variant'][strange])}. The file's own alleles stand.",
            DataWarning,
        )
    return variants.assign(
        chrom=known["chrom"].where(known["chrom"].notna(), variants["chrom"].astype(object)),
        pos=whole_if_possible(known["pos"].astype(float).fillna(variants["pos"]).to_numpy()),
        effect_allele=effect.where(effect.notna() & ~is_swapped, wanted),
        other_allele=other.where(other.notna(), rest).mask(is_swapped, effect),
    ), is_swapped.to_numpy()
