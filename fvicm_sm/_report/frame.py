"""The summary's numbers as one tidy frame, and as a column of statsmodels' `summary_col`."""

from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd

from fvicm_sm._inference.coefficients import coefficient_table
from fvicm_sm._inference.hypotheses.conclusions import (
    Conclusion,
    MixtureConclusion,
    conclusions,
    mixture_conclusions,
    shown_ratio,
)
from fvicm_sm._inference.hypotheses.score import NULLS
from fvicm_sm._inference.pooling.imputations import Imputations
from fvicm_sm._inference.pooling.parameters import parameter_table
from fvicm_sm._inference.question import Fits
from fvicm_sm._report.mixture_panels import step_name

_LABELS = ["kind", "curve", "term"]
_NUMBERS = ["estimate", "se", "lower", "upper", "pvalue"]


def summary_frame(fits: Fits, alpha: float) -> pd.DataFrame:
    design = fits[0].design
    ratio = shown_ratio(design)
    modifiers = conclusions(fits, alpha)
    mixtures = mixture_conclusions(fits, alpha)
    parts = [
        _labelled(each.effects, "effect", [f"m{c}" for c in each.curves], ratio or "difference")
        for each in modifiers
    ]
    for each in mixtures:
        scale = f"{ratio or 'difference'} per {step_name(design, each.question.per)}"
        parts.append(_labelled(each.slopes, "slope", f"m{each.curve}", scale))
    parts += _parameters(fits, alpha)
    parts.append(_tests(modifiers, mixtures))
    pooling = ["df", "fmi"] if len(fits) > 1 else []
    table = pd.concat([each for each in parts if len(each)], ignore_index=True)
    return table.reindex(columns=[*_LABELS, *_NUMBERS, *pooling, "scale"])


def _labelled(table: pd.DataFrame, kind: str, curve: Any, scale: str) -> pd.DataFrame:
    return table.assign(kind=kind, curve=curve, term=list(table.index), scale=scale)


def _parameters(fits: Fits, alpha: float) -> list[pd.DataFrame]:
    first = fits[0]
    design = first.design
    if len(fits) == 1:
        table = coefficient_table(first, alpha)
    else:
        table = parameter_table(Imputations(tuple(fits)), alpha)
    names = first.estimates.names
    parts = []
    for curve, block in enumerate(first.estimates.loadings):
        # A lone exposure's loading is 1, and no estimate.
        if len(names[block]) > 1:
            loadings = table.loc[names[block]].set_axis(design.names.exposures[curve])
            parts.append(_labelled(loadings, "loading", f"m{curve}", "unit norm"))
    covariates = table.loc[names[first.estimates.covariates]]
    scale = design.settings.family.predictor_name or "difference"
    return [*parts, _labelled(covariates, "covariate", "", scale)]


def _tests(modifiers: list[Conclusion], mixtures: list[MixtureConclusion]) -> pd.DataFrame:
    """A factor's tests are joint over its curves, and stand under its own name."""
    pvalues = {}
    for each in mixtures:
        pvalues[f"m{each.curve}"] = {"constant": each.constant, "linear": each.linear}
    for modifier in modifiers:
        curve = f"m{modifier.curves[0]}" if len(modifier.curves) == 1 else modifier.name
        pvalues[curve] = dict(zip(NULLS, modifier.pvalues, strict=True))
    rows = [
        ("test", curve, null, pvalue, "")
        for curve, by_null in pvalues.items()
        for null, pvalue in by_null.items()
    ]
    return pd.DataFrame(rows, columns=[*_LABELS, "pvalue", "scale"])


@dataclass(frozen=True)
class SummaryColumn:
    """What `summary_col` reads of a fit: effects, slopes and covariates, on the link's scale."""

    params: pd.Series
    bse: pd.Series
    pvalues: pd.Series
    limits: pd.DataFrame
    model: SimpleNamespace
    nobs: int
    n_groups: int

    @classmethod
    def of(cls, fits: Fits) -> "SummaryColumn":
        design = fits[0].design
        table = summary_frame(fits, 0.05)
        table = table[table["kind"].isin(["effect", "slope", "covariate"])]
        table = table.set_axis([_row_name(fits, row) for row in table.itertuples()])
        if shown_ratio(design):
            ratios = table["kind"] != "covariate"
            table.loc[ratios, "se"] /= table.loc[ratios, "estimate"]
            logged = ["estimate", "lower", "upper"]
            table.loc[ratios, logged] = np.log(table.loc[ratios, logged])
        data = SimpleNamespace(param_names=list(table.index))
        return cls(
            params=table["estimate"],
            bse=table["se"],
            pvalues=table["pvalue"],
            limits=table[["lower", "upper"]],
            model=SimpleNamespace(endog_names=design.names.outcome, data=data),
            nobs=design.counts.rows,
            n_groups=design.counts.subjects,
        )

    @property
    def tvalues(self) -> pd.Series:
        return self.params / self.bse

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        if alpha != 0.05:
            raise ValueError("A column has 95% intervals. For others, use summary_frame(alpha=).")
        return self.limits

    @property
    def default_model_infos(self) -> dict[str, Any]:
        return {"Rows": lambda each: f"{each.nobs}", "Subjects": lambda each: f"{each.n_groups}"}


def _row_name(fits: Fits, row: Any) -> str:
    """Name a slope by its modifier, since m1 may be another modifier's curve in the next fit."""
    if row.kind == "covariate":
        return str(row.term)
    if row.kind == "effect":
        return f"{row.term}, on average"
    design = fits[0].design
    modifier = design.names.modifiers[design.names.curves.index(row.curve)]
    step = row.scale.partition(" per ")[2]
    return f"{modifier}:{row.term}, per {step}" if modifier else f"{row.term}, per {step}"
