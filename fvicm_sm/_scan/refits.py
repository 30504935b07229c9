"""Fit the full model to a variant that stands out."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fvicm_sm._design import model_checks
from fvicm_sm._design.design import Design
from fvicm_sm._design.ranking import scored
from fvicm_sm._design.scaling import Scaling
from fvicm_sm._engine.algebra.clusters import Clusters
from fvicm_sm._engine.options import Options
from fvicm_sm._fitted.fitting import fit_design
from fvicm_sm._fitted.parameters import loading_names
from fvicm_sm._scan.subjects.families import Families
from fvicm_sm._typing import Floats


@dataclass(frozen=True)
class Refit:
    """The default fit and its tests. `additive` names the additive model's varying exposure."""

    design: Design
    families: Families
    additive: str | None
    n_draws: int
    seed: int

    @property
    def columns(self) -> list[str]:
        loadings = loading_names(self.design, (0, None))
        additive = ["p_additive", "mse_additive"] if self.additive else []
        return ["p_linearity", *loadings, *(f"p_{name}" for name in loadings), "mse", *additive]

    def __call__(self, dosage: Floats, is_flat: bool) -> tuple[str, dict[str, Any], list[str]]:
        """Return a status, values for the `columns`, and notes. `dosage` is in design order."""
        try:
            return self._fit(dosage, is_flat)
        except (ValueError, np.linalg.LinAlgError) as error:
            return "refit_failed", {}, [str(error)]

    def _fit(self, dosage: Floats, is_flat: bool) -> tuple[str, dict[str, Any], list[str]]:
        # These are slow to load, and many scans refit nothing.
        from fvicm_sm._inference.additive import compare_additive
        from fvicm_sm._inference.coefficients import pvalues
        from fvicm_sm._inference.hypotheses.score import score_test

        design = self.families.regroup(_with_genotype(self.design, dosage))
        fitted, _ = fit_design(design, Options.automatic(2, "auto", guard=None))
        block = fitted.estimates.loadings[1]
        loadings = dict(zip(fitted.estimates.names[block], fitted.curves[1].loadings, strict=True))
        row = {**loadings, **pvalues(fitted, [1]).iloc[block].add_prefix("p_"), "mse": fitted.mse}
        linearity = score_test(fitted, (1,), "linear", self.n_draws, self.seed)
        row["p_linearity"], notes = linearity.pvalue, [*self.families.notes, *linearity.notes]
        if self.additive:
            comparison = compare_additive(fitted, self.additive, 1, self.n_draws, self.seed)
            row |= {"p_additive": comparison.pvalue, "mse_additive": comparison.mse_additive}
            notes += comparison.notes
        if is_flat and len(loadings) > 1:
            notes.append("p_interaction is inconclusive, so take the loadings as not identified.")
        return "ok" if fitted.fit.converged else "refit_not_converged", row, notes


def _with_genotype(design: Design, dosage: Floats) -> Design:
    data = design.observations
    clusters = Clusters(data.rows.sizes)
    multipliers = np.column_stack([data.matrices.multipliers[:, 0], clusters.expand(dosage)])
    matrices = replace(data.matrices, multipliers=multipliers)
    rankings = [term.rankings for term in design.scaling.terms]
    scores = replace(matrices, exposures=tuple(map(scored, matrices.exposures, rankings)))
    model_checks.check_rank(design.names, scores, clusters)
    scaling = Scaling.of(data.outcome, matrices, design.settings.family.is_identity, rankings)
    return replace(design, scaling=scaling, stored=replace(data, matrices=matrices))
