"""The names of chromosomes, which have several, and of variants, which may have none."""

from collections.abc import Callable, Iterable

import pandas as pd

# What VCF and PLINK write for a variant without a name.
NO_NAME = "."
# PLINK's numbers for the human chromosomes that have none.
PLINK_NUMBERS = {"X": "23", "Y": "24", "XY": "25", "MT": "26"}


def plain_name(chromosome: object) -> str:
    """Make chr1, 01 and 1 the same, and M and MT."""
    name = str(chromosome).upper().removeprefix("CHR").lstrip("0")
    return "MT" if name == "M" else name


def one_spelling(chromosomes: pd.Series) -> pd.Series:
    """Call each chromosome by the first of its names that appears."""
    names = chromosomes.dropna().unique()
    first = dict[str, object]()
    return chromosomes.map({name: first.setdefault(plain_name(name), name) for name in names})


def names_of(chromosome: str, known: Iterable[str]) -> list[str]:
    """Return those of the `known` names that mean this chromosome.

    X is 23 too, unless the species has more chromosomes, as cattle do.
    """
    plain = {name: plain_name(name) for name in known}
    wanted = {plain_name(chromosome)}
    numbers = {int(n) for n in plain.values() if n.isdecimal()}
    has_both = any({*pair} <= {*plain.values()} for pair in PLINK_NUMBERS.items())
    if max(numbers, default=0) <= 26 and not has_both:
        wanted = next(({*pair} for pair in PLINK_NUMBERS.items() if wanted < {*pair}), wanted)
    return [name for name, each in plain.items() if each in wanted]


def variant_labels(table: pd.DataFrame, spell: Callable[[object], str] = str) -> pd.Series:
    """Return the variants' names, or chromosome:position for those that have none."""
    labels = table["variant"].astype(object).copy()
    unnamed = (labels.isna() | (labels == NO_NAME)).to_numpy()
    if unnamed.any():
        labels[unnamed] = [
            f"{spell(chrom)}:{pos:.15g}" if pd.notna(pos) else NO_NAME
            for chrom, pos in table.loc[unnamed, ["chrom", "pos"]].itertuples(index=False)
        ]
    return labels


def variant_keys(table: pd.DataFrame) -> pd.Series:
    """Return labels that are the same however a cohort spells its chromosomes."""
    return variant_labels(table, plain_name)
