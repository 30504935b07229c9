"""Decide which records are of one variant, and which of them count its other allele."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from fvicm_sm._loci import variant_keys
from fvicm_sm._typing import Bools, Floats, Ints

_COMPLEMENTS = {"A": "T", "T": "A", "C": "G", "G": "C"}
# Frequencies on both sides of a half are suspect if they are this far apart, as 0.4 and 0.6 are.
_OPPOSITE = 0.2


@dataclass(frozen=True)
class Alignment:
    """For each record: the number of its `variant`, and how it stands to that one's first record.

    The `firsts`, (V,), give the variants their names and alleles. A record that `is_mismatched`
    has other alleles than most, and one that `is_repeated` follows its like in the same scan.
    `is_ambiguous`, (V,), marks the variants whose alleles cannot show a swap.
    """

    variant: Ints
    firsts: Ints
    is_swapped: Bools
    is_other_strand: Bools
    is_mismatched: Bools
    is_repeated: Bools
    is_ambiguous: Bools

    @classmethod
    def of(cls, records: pd.DataFrame) -> "Alignment":
        codes, pairs = pd.factorize(
            pd.Series(zip(records["effect_allele"], records["other_allele"], strict=True))
        )
        forms = pd.DataFrame([_forms(*each) for each in pairs]).to_numpy(object)[codes]
        effect, other, opposite, kind = forms.T
        scans = records["scan"].to_numpy()
        names = pd.factorize(variant_keys(records))[0]
        own = pd.factorize(names * len(pairs) + pd.factorize(kind)[0])[0]

        # The alleles of most scans stand. Others are another variant if one scan has both.
        table = pd.DataFrame({"name": names, "own": own, "scan": scans})
        is_repeated = table.duplicated().to_numpy()
        votes = pd.Series(np.bincount(own[~is_repeated])[own])
        usual = own[votes.groupby(names).transform("idxmax")]
        beside = pd.Series(own == usual).groupby([names, scans]).transform("any")
        is_kept = beside.groupby(own).transform("any").to_numpy()

        variant = pd.factorize(np.where(is_kept, own, usual))[0]
        kept = np.flatnonzero(is_kept)
        firsts = kept[np.unique(variant[kept], return_index=True)[1]]
        wanted = effect[firsts][variant]
        rest = other[firsts][variant]
        is_other_strand = is_kept & (effect != wanted) & (effect != rest)
        is_swapped = np.where(is_other_strand, opposite, effect) != wanted
        is_ambiguous = ((opposite == other) | (effect == ""))[firsts]
        return cls(
            variant=variant,
            firsts=firsts,
            is_swapped=is_swapped,
            is_other_strand=is_other_strand,
            is_mismatched=~is_kept,
            is_repeated=is_repeated,
            is_ambiguous=is_ambiguous,
        )

    def disagree(self, frequencies: Floats, is_used: Bools) -> Bools:
        """Mark the ambiguous variants whose aligned frequencies, (R,), look swapped."""
        by_variant = pd.Series(np.where(is_used, frequencies, np.nan)).groupby(self.variant)
        low = by_variant.min().to_numpy()
        high = by_variant.max().to_numpy()
        return self.is_ambiguous & (low < 0.5) & (high > 0.5) & (high - low > _OPPOSITE)


def _forms(*alleles: str | None) -> tuple[str, str, str, str]:
    """Return both alleles, the first on the other strand, and a key for the pair on any strand."""
    effect, other = ("" if each is None else str(each).upper() for each in alleles)
    pairs = [(effect, other)]
    if effect in _COMPLEMENTS and other in _COMPLEMENTS:
        pairs.append((_COMPLEMENTS[effect], _COMPLEMENTS[other]))
    return (
        effect,
        other,
        pairs[-1][0] if len(pairs) > 1 else "?",
        min(str(sorted(p)) for p in pairs),
    )
