"""The work on one block of variants: count, screen, and refit those that stand out."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from fvicm_sm._design import model_checks
from fvicm_sm._design.design import Design
from fvicm_sm._design.scaling import Scaling
from fvicm_sm._engine.clusters import Clusters
from fvicm_sm._engine.options import Options
from fvicm_sm._fitted.fitting import fit_design
from fvicm_sm._fitted.parameters import loading_names
from fvicm_sm._inference.additive import compare_additive
from fvicm_sm._inference.coefficients import pvalues as parameter_pvalues
from fvicm_sm._inference.score import score_test
from fvicm_sm._scan.screen import P_COLUMNS, Screen
from fvicm_sm._typing import Bools, Floats

MIN_CARRIERS = 10


@dataclass(frozen=True)
class Job:
    """All that a worker needs, apart from genotypes. `additive` names its varying exposure."""

    design: Design
    screen: Screen
    min_maf: float
    refit_below: float
    additive: str | None
    n_draws: int
    seed: int

    @property
    def refit_columns(self) -> list[str]:
        loadings = loading_names(self.design)[len(self.design.names.exposures[0]) :]
        additive = ["p_additive", "mse_additive"] if self.additive else []
        return [
            "p_linearity",
            *loadings,
            *(f"p_{name}" for name in loadings),
            "mse",
            *additive,
            "note",
        ]

    def __call__(self, dosages: Floats, is_multiallelic: Bools) -> pd.DataFrame:
        """Return a row for each variant of a block, (V, N)."""
        dosages = np.array(dosages, order="C")
        counts, status = _impute_and_count(dosages, self.min_maf)
        status[is_multiallelic] = "multiallelic"

        adjusted = self.screen.adjust(dosages)
        is_explained = np.einsum("vn,vn->v", adjusted, adjusted) < 1e-8
        status[is_explained & (status == "ok")] = "collinear"
        pvalues = np.full((len(dosages), len(P_COLUMNS)), np.nan)
        if (usable := status == "ok").any():
            pvalues[usable] = self.screen.pvalues(adjusted if usable.all() else adjusted[usable])

        refits: dict[str, Any] = {
            name: np.full(len(dosages), np.nan) for name in self.refit_columns
        }
        refits["note"] = np.full(len(dosages), None)
        for at in np.flatnonzero(pvalues[:, 1:].min(axis=1) <= self.refit_below):
            try:
                status[at], row = self._refit(dosages[at], is_flat=pvalues[at, 2] > 0.05)
            except (ValueError, np.linalg.LinAlgError) as error:
                status[at], row = "refit_failed", {"note": str(error)}
            for name, value in row.items():
                refits[name][at] = value
        return pd.DataFrame(
            counts | dict(zip(P_COLUMNS, pvalues.T, strict=True)) | {"status": status} | refits
        )

    def _refit(self, dosage: Floats, is_flat: bool) -> tuple[str, dict[str, Any]]:
        options = Options.automatic(2, "auto", guard=None)
        fitted, _ = fit_design(_with_genotype(self.design, dosage), options)
        block = fitted.estimates.loadings[1]
        loadings = dict(zip(fitted.estimates.names[block], fitted.curves[1].loadings, strict=True))
        row = {
            **loadings,
            **parameter_pvalues(fitted, [1]).iloc[block].add_prefix("p_"),
            "mse": fitted.mse,
        }
        linearity = score_test(fitted, 1, "linear", self.n_draws, self.seed)
        row["p_linearity"], notes = linearity.pvalue, linearity.notes
        if self.additive:
            comparison = compare_additive(fitted, self.additive, 1, self.n_draws, self.seed)
            row |= {"p_additive": comparison.pvalue, "mse_additive": comparison.mse_additive}
            notes = tuple(dict.fromkeys(notes + comparison.notes))
        if is_flat and len(loadings) > 1:
            notes += ("m1 does not detectably vary, so its loadings are not identified.",)
        status = "ok" if fitted.fit.converged else "refit_not_converged"
        return status, row | {"note": " ".join(notes) or None}


def _impute_and_count(dosages: Floats, min_maf: float) -> tuple[dict[str, Any], Any]:
    """Replace missing calls by the variant's mean, in place. Return counts, and each status."""
    missing = np.isnan(dosages)
    n_missing = np.count_nonzero(missing, axis=1)
    called = dosages.shape[1] - n_missing
    low, high = np.fmin.reduce(dosages, axis=1), np.fmax.reduce(dosages, axis=1)
    is_invalid = (low < 0) | (high > 2 + 1e-6)
    none, both = (np.count_nonzero(each, axis=1) for each in (dosages < 0.5, dosages > 1.5))
    carriers = called - np.max([none, both, called - none - both], axis=0)

    dosages[missing] = dosages[is_invalid] = 0
    mean = dosages.sum(axis=1) / np.where((called > 0) & ~is_invalid, called, np.nan)
    np.copyto(dosages, mean[:, None], where=missing)
    maf = np.minimum(mean, 2 - mean) / 2
    reasons = {
        "all_missing": called == 0,
        "out_of_range": is_invalid,
        "monomorphic": low == high,
        "too_rare": (maf < min_maf) | (carriers < MIN_CARRIERS),
    }
    status = np.select(list(reasons.values()), list(reasons), "ok").astype(object)
    return {"n": called, "n_missing": n_missing, "effect_allele_freq": mean / 2, "maf": maf}, status


def _with_genotype(design: Design, dosage: Floats) -> Design:
    data = design.observations
    clusters = Clusters(data.rows.sizes)
    multipliers = np.column_stack([data.matrices.multipliers[:, 0], clusters.expand(dosage)])
    matrices = replace(data.matrices, multipliers=multipliers)
    model_checks.check_rank(design.names, matrices, clusters)
    scaling = Scaling.of(data.outcome, matrices, design.settings.family.is_gaussian)
    return replace(design, scaling=scaling, stored=replace(data, matrices=matrices))
