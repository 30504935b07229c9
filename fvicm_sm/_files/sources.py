"""Choose the reader for the genotypes that a scan was given."""

from os import PathLike
from pathlib import Path
from typing import Any

from fvicm_sm._files.dosage_tables import from_frame, from_text
from fvicm_sm._files.genotypes import Genotypes
from fvicm_sm._files.plink import find_plink, from_plink
from fvicm_sm._files.text import TextTable


def open_genotypes(
    genotypes: Any, key: str | None, encoding: str | None, scratch: Path
) -> Genotypes:
    if not isinstance(genotypes, str | PathLike):
        source = from_frame(genotypes, key)
    elif files := find_plink(Path(genotypes)):
        source = from_plink(files)
    else:
        source = from_text(TextTable.open(genotypes, key, encoding), key, scratch)
    if source.variants.empty:
        raise ValueError("The genotypes hold no variants. Give each its own column.")
    return source
