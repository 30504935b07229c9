"""Turn the records of some variants into their rows of a meta-analysis."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from scipy import special

from fvicm_sm._files.genotypes import VARIANT_COLUMNS
from fvicm_sm._files.scan_output import typed
from fvicm_sm._meta.alleles import Alignment
from fvicm_sm._meta.pooling import CohortResults, Pooled, combined_tests, main_statistic
from fvicm_sm._meta.records import read_sizes
from fvicm_sm._scan.screen.sizes import SizeNames
from fvicm_sm._typing import Bools
from fvicm_sm._warnings import warn
from fvicm_sm.exceptions import DataWarning

# What is said of a record in its variant's note, and of all such variants in a warning.
_MISMATCHED = "Left out for other alleles: {}.", "have alleles in some cohort that do not match"
_REPEATED = "Listed again, and used once: {}.", "are listed twice by one cohort"
_OTHER_STRAND = "Read from the other strand: {}.", ""
_DOUBTFUL = (
    "The alleles cannot show which one each cohort counted, and the frequencies disagree.",
    "may count opposite alleles in different cohorts",
)
_OVERLAPPING = "", "are in two scans that seem to have the same subjects"


@dataclass
class Combiner:
    """`labels` name the scans, and `cohorts` number them. `faults` counts what needs a warning."""

    names: SizeNames
    labels: Sequence[str]
    cohorts: Sequence[int]
    faults: Counter[str] = field(default_factory=Counter)

    def __call__(self, records: pd.DataFrame) -> pd.DataFrame:
        aligned = Alignment.of(records)
        is_used = records["p_effect"].notna().to_numpy() & ~aligned.is_mismatched
        is_used &= ~aligned.is_repeated
        frequencies = np.abs(aligned.is_swapped - records["effect_allele_freq"].to_numpy())
        used = records[["n", "n_missing"]].assign(copies=records["n"] * frequencies, n_cohorts=1)
        sums = used[is_used].groupby(aligned.variant[is_used]).sum()
        sums = sums.reindex(range(len(aligned.firsts)), fill_value=0)
        frequency = sums["copies"] / sums["n"].where(sums["n"] > 0)

        first = records.iloc[aligned.firsts].reset_index(drop=True)
        table = first[VARIANT_COLUMNS].assign(
            n=sums["n"],
            n_missing=sums["n_missing"],
            effect_allele_freq=frequency,
            maf=np.minimum(frequency, 1 - frequency),
        )
        tests, sizes = (each.reindex(table.index) for each in self._pool(records, aligned, is_used))
        return typed(
            pd.concat([table, tests], axis=1)
            .assign(
                status=first["status"].where(sums["n_cohorts"] == 0, "ok"),
                n_cohorts=sums["n_cohorts"],
                note=self._notes(records, aligned, aligned.disagree(frequencies, is_used)),
            )
            .join(sizes)
        )

    def _pool(
        self, records: pd.DataFrame, aligned: Alignment, is_used: Bools
    ) -> tuple[pd.DataFrame, pd.DataFrame]:
        """Return the p-values and the effect sizes of the variants that some cohort tested."""
        rows = np.flatnonzero(is_used)[np.argsort(aligned.variant[is_used], kind="stable")]
        used = records.iloc[rows]
        signs = np.where(aligned.is_swapped[rows], -1, 1)
        tested, variant = np.unique(aligned.variant[rows], return_inverse=True)
        estimates, covariance = read_sizes(used, self.names)
        evidence = CohortResults(
            variant=variant,
            estimates=estimates * signs[:, None],
            covariance=covariance,
            bends=used["z_bend"].to_numpy(float) * signs,
            p_effect=used["p_effect"].to_numpy(),
            p_interaction=used["p_interaction"].to_numpy(),
        )
        pooled = Pooled.of(evidence)
        covariance = np.linalg.inv(pooled.information)
        p_effect, p_interaction, bends = combined_tests(evidence, main_statistic(evidence))
        df = (np.bincount(variant) - 1) * len(self.names.terms)
        tests = {
            "p_main": special.chdtrc(1, pooled.estimates[:, 0] ** 2 / covariance[:, 0, 0]),
            "p_effect": p_effect,
            "p_interaction": p_interaction,
            "p_heterogeneity": special.chdtrc(np.where(df, df, np.nan), pooled.heterogeneity),
        }
        sizes = self.names.columns(pooled.estimates, covariance, True) | {"z_bend": bends}
        return pd.DataFrame(tests, tested), pd.DataFrame(sizes, tested)

    def _notes(self, records: pd.DataFrame, aligned: Alignment, is_doubtful: Bools) -> pd.Series:
        scans = records["scan"].to_numpy()
        notes = pd.Series("", range(len(aligned.firsts)), object)
        cohorts = pd.DataFrame({"variant": aligned.variant, "cohort": np.take(self.cohorts, scans)})
        is_left_out = aligned.is_mismatched | aligned.is_repeated
        for (note, fault), is_so in {
            _MISMATCHED: aligned.is_mismatched,
            _REPEATED: aligned.is_repeated,
            _OTHER_STRAND: aligned.is_other_strand,
            _DOUBTFUL: is_doubtful[aligned.variant],
            _OVERLAPPING: cohorts.duplicated().to_numpy() & ~is_left_out,
        }.items():
            labels = pd.Series(np.take(self.labels, scans[is_so]), aligned.variant[is_so], object)
            self.faults[fault] += labels.index.nunique()
            if note and len(labels):
                who = labels.groupby(level=0).agg(lambda own: ", ".join(dict.fromkeys(own)))
                notes[who.index] += who.map(f" {note}".format)
        return notes.str.strip().where(notes != "", None)

    def warn(self) -> None:
        for fault, count in self.faults.items():
            if fault and count:
                advice = "Each must count once" if fault == _OVERLAPPING[1] else "See their notes"
                warn(f"{count:,} of the variants {fault}. {advice}.", DataWarning)
