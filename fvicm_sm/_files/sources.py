"""Find the files of genotypes that a scan was given, and choose the reader for each."""

import glob
import re
from os import PathLike
from pathlib import Path
from typing import Any

from fvicm_sm._files.bgen import from_bgen
from fvicm_sm._files.dosage_tables import from_frame, from_text
from fvicm_sm._files.genotypes import Genotypes
from fvicm_sm._files.kinds import is_gzip, kind_of
from fvicm_sm._files.plink import find_plink, from_plink
from fvicm_sm._files.tables import open_table
from fvicm_sm._files.text import TextTable
from fvicm_sm._files.vcf import from_vcf

_COMPANIONS = (".sample", ".bgi", ".tbi", ".csi", ".log")


def open_genotypes(
    genotypes: Any, key: str | None, encoding: str | None, scratch: Path
) -> dict[str, Genotypes]:
    """Return each source, under the words that name it in a message."""
    if isinstance(genotypes, str | PathLike | list | tuple):
        paths = find_files(genotypes)
        names = ["the genotypes"] if len(paths) == 1 else [f"'{path}'" for path in paths]
        opened = (
            _open(path, key, encoding, scratch / str(position))
            for position, path in enumerate(paths)
        )
        sources = dict(zip(names, opened, strict=True))
    else:
        sources = {"the genotypes": from_frame(genotypes, key)}
    if all(source.variants.empty for source in sources.values()):
        raise ValueError("The genotypes hold no variants. In a table, give each its own column.")
    return sources


def find_files(genotypes: Any) -> list[Path]:
    """Expand patterns. A PLINK set counts once, by its main file."""
    given = genotypes if isinstance(genotypes, list | tuple) else [genotypes]
    if not given or not all(isinstance(each, str | PathLike) for each in given):
        raise ValueError("A list of genotypes must hold one or more paths.")
    paths = [path for each in given for path in expand(each, _COMPANIONS)]
    mains = {(find_plink(path) or [path])[0].resolve(): path for path in paths}
    return list(mains.values())


def expand(pattern: Any, ignored: tuple[str, ...]) -> list[Path]:
    """Return a path, or the files of a pattern with chr2 before chr10, but for some endings."""
    if (path := Path(pattern).expanduser()).exists() or not glob.has_magic(str(path)):
        return [path]
    if not (found := [name for name in glob.glob(str(path)) if not name.endswith(ignored)]):
        raise FileNotFoundError(f"No file matches the pattern '{path}'.")
    return list(map(Path, sorted(found, key=_natural_order)))


def _natural_order(name: str) -> list[Any]:
    return [
        int(part) if position % 2 else part
        for position, part in enumerate(re.split(r"(\d+)", name))
    ]


def _open(path: Path, key: str | None, encoding: str | None, copy: Path) -> Genotypes:
    if files := find_plink(path):
        return from_plink(*files)
    match kind_of(path):
        case "PLINK" | "BGEN" if is_gzip(path):
            raise ValueError(f"'{path}' is compressed with gzip. Unpack it.")
        case "PLINK":
            raise ValueError(
                f"'{path}' holds PLINK's genotypes. Its name must end in .bed or .pgen."
            )
        case "BGEN":
            return from_bgen(path.absolute(), key)
        case "VCF":
            return from_vcf(path)
        case "text":
            return from_text(TextTable.open(path, key, encoding), key, copy)
    return from_frame(open_table(path, key, encoding), key)
