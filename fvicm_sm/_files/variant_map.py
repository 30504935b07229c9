"""A table of the variants' positions, for genotypes that lack them."""

from os import PathLike
from typing import Any

import pandas as pd

from fvicm_sm._files.genotypes import VARIANT_COLUMNS, id_text
from fvicm_sm._files.text import TextTable
from fvicm_sm._formula import frames


def open_map(variant_map: Any, encoding: str | None) -> pd.DataFrame:
    if not isinstance(variant_map, str | PathLike):
        return frames.as_frame(variant_map)
    table = TextTable.open(variant_map, None, encoding)
    return table.frame(as_text=table.header[:2])


def with_map(variants: pd.DataFrame, variant_map: pd.DataFrame) -> pd.DataFrame:
    """Fill in positions from a table whose first columns are variant, chromosome and position."""
    if variant_map.shape[1] < 3 or variant_map.dtypes.iloc[2].kind not in "iuf":
        raise ValueError(
            "A map's first three columns must be variant, chromosome and numeric position."
        )
    names = pd.Index(id_text(variant_map.iloc[:, 0]))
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
    return variants.assign(**known.reindex(variants["variant"]).set_axis(variants.index))
