"""Format 4: every kind of record in a saved file, and the names of its fields.

The names on the left belong to the format, and never change once it is released. The classes and
attributes on the right are free to change. A new field, or a new meaning, needs a new format.
"""

from collections.abc import Callable
from typing import Any

from fvicm_sm._design.design import Counts, Design, Observations, Settings
from fvicm_sm._design.follow_up import FollowUp, Survival
from fvicm_sm._design.links import Links
from fvicm_sm._design.ranking import Ranking
from fvicm_sm._design.rows import Rows
from fvicm_sm._design.scaling import Centring, Scaling, Standardiser, TermScaling
from fvicm_sm._design.steps import ModifierValues
from fvicm_sm._engine.estimation.covariance import Influence
from fvicm_sm._engine.estimation.wider import Powers, WiderModel
from fvicm_sm._engine.family import FAMILIES, Family
from fvicm_sm._engine.fit import Fit
from fvicm_sm._engine.options import Options
from fvicm_sm._engine.predictor import Curve, Parameters
from fvicm_sm._engine.score.problem import Verdict
from fvicm_sm._engine.selection.bic import Candidate
from fvicm_sm._engine.selection.support import Support
from fvicm_sm._engine.splines import Spline
from fvicm_sm._fitted.findings import Contrast, CurveStrength, Finding, Profile, Trend
from fvicm_sm._fitted.state import Fitted
from fvicm_sm._formula.coding import Coding, Part
from fvicm_sm._formula.columns import Matrices, Names
from fvicm_sm._formula.encoder import Encoder
from fvicm_sm._formula.expressions import Expression, Unavailable

# fmt: off
RECORDS: dict[str, tuple[type, dict[str, str]]] = {
    "results": (Fitted, {
        "model": "design",
        "estimate": "fit",
        "mean squared error": "mse",
        "dispersion": "scale",
        "index ranges": "ranges",
        "central index ranges": "central",
        "few index values": "seen",
        "warnings": "cautions",
        "library version": "version",
        # By a topic of `_fitted.memory.Topic`, and then the question's arguments.
        "answers that need the data": "kept",
    }),

    # The model
    "model": (Design, {
        "arguments": "settings",
        "formula": "encoder",
        "standardisation": "scaling",
        "sample sizes": "counts",
        "exposure medians": "medians",
        "data": "stored",
        "typical row": "typical",
        "event level": "event",
        "weights column": "weights",
        "factor columns": "factors",
        "time column": "time",
        "modifier steps": "steps",
        "shared columns": "links",
        "categorical columns": "categories",
        "time to event": "survival",
    }),
    "time to event": (Survival, {
        "entry and exit": "times",
        "strata expressions": "strata",
        "strata values": "levels",
        "subjects at risk": "n_subjects",
        "events": "n_events",
        "total time at risk": "time_at_risk",
    }),
    "model arguments": (Settings, {
        "formula text": "formula",
        "working correlation": "cov_struct",
        "outcome family": "family",
        "loadings per SD": "standardize",
        "offset column": "offset",
        "time at risk column": "exposure",
        "offsets given as values": "unnamed",
        "exposure scores": "quantiles",
    }),
    "family": (Family, {
        "distribution": "name",
        "link function": "link",
        "variance parameter": "parameter",
    }),
    "sample sizes": (Counts, {
        "rows used": "rows",
        "rows dropped": "dropped",
        "subjects used": "subjects",
        "least, mean and most rows": "sizes",
        "carriers by curve": "carriers",
        "rows dropped by column": "gaps",
        "nested groups by column": "nested",
    }),
    "modifier step": (ModifierValues, {
        "values shown": "values",
        "from": "start",
        "length": "width",
        "highest end": "top",
    }),
    "shared columns": (Links, {
        "variables that follow": "followers",
        "terms held fixed": "held",
        "remedy": "advice",
    }),

    # Its data, sorted by subject
    "data": (Observations, {
        "row order": "rows",
        "outcome values": "outcome",
        "predictors": "matrices",
        "row weights": "weights",
        "raw columns": "raw",
        "variables in products": "values",
        "partners of modifiers": "partners",
        "times at risk": "follow_up",
    }),
    "times at risk": (FollowUp, {
        "entry times": "entry",
        "exit times": "exit",
        "stratum numbers": "strata",
        "weights as given": "weights",
        "log hazard ratios of time scale": "pilot",
        "pieces of events": "baseline_levels",
    }),
    "row order": (Rows, {
        "row labels": "labels",
        "positions as given": "order",
        "subject ids": "subjects",
        "rows by subject": "sizes",
        "is in time order": "is_timed",
    }),
    "predictors": (Matrices, {
        "exposures by curve": "exposures",
        "modifier columns": "multipliers",
        "covariate columns": "covariates",
        "offset values": "offset",
    }),

    # Its formula
    "formula": (Encoder, {
        "column names": "names",
        "variables": "expressions",
        "exposure coding by curve": "exposures",
        "modifier coding": "modifiers",
        "covariate coding": "covariates",
    }),
    "column names": (Names, {
        "of outcome": "outcome",
        "of exposures by curve": "exposures",
        "of modifiers": "modifiers",
        "of covariates": "covariates",
    }),
    "variable": (Expression, {
        "as written": "code",
        "as trained": "program",
        "raw columns": "columns",
        "other names": "names",
        "holds for new rows": "is_rowwise",
        "hash of fitted rows": "fitted_on",
    }),
    "missing function": (Unavailable, {
        "why": "reason",
    }),
    "coding": (Coding, {
        "column names": "names",
        "term of each column": "terms",
        "products": "blocks",
    }),
    "coded variable": (Part, {
        "variable": "code",
        "factor levels": "levels",
        "contrast matrix": "contrast",
        "numeric columns": "width",
    }),

    # The map from the user's units to standardised ones
    "standardisation": (Scaling, {
        "outcome mean": "shift",
        "outcome SD": "spread",
        "by curve": "terms",
        "of covariates": "covariates",
        "overlap with curves": "centring",
        "levels of baseline hazard": "n_baseline",
    }),
    "curve standardisation": (TermScaling, {
        "of exposures": "exposures",
        "whitening matrix": "rotation",
        "modifier root mean square": "multiplier",
        "exposure order": "order",
        "exposure scores": "rankings",
    }),
    "means and SDs": (Standardiser, {
        "means": "mean",
        "SDs": "sd",
    }),
    "exposure scores": (Ranking, {
        "values or breaks": "values",
        "normal scores": "scores",
    }),
    "overlap with curves": (Centring, {
        "intercepts": "levels",
        "slopes by curve": "slopes",
        "covariates with a modifier": "crossed",
    }),

    # The estimate, in standardised units
    "estimate": (Fit, {
        "arguments": "options",
        "sample bounds": "support",
        "coefficients": "parameters",
        "covariance matrix": "covariance",
        "lambda by curve": "penalty",
        "has converged": "converged",
        "iterations made": "iterations",
        "QIF": "qif",
        "moments": "n_moments",
        "effective parameters": "edf",
        "GCV": "gcv",
        "working correlation": "rho",
        "is separated": "separated",
        "BIC table": "candidates",
        "largest splines": "largest_splines",
        "subject influence": "influence",
        "wider model": "wider",
        "pilot curves": "pilot",
    }),
    "fit arguments": (Options, {
        "degree by curve": "degree",
        "knots by curve": "n_knots",
        "lambda by curve": "penalty",
        "placement of knots": "knot_placement",
        "estimator": "method",
        "covariance type": "cov_type",
        "moments for BIC": "bic_moments",
        "most iterations": "maxiter",
        "is guarded": "guard",
        "test of loadings": "loading_test",
        "level of linearity test": "bend_level",
        "correction for search": "search_correction",
        "bends replaced by lines": "doubtful_bends",
    }),
    "sample bounds": (Support, {
        "subjects": "n_subjects",
        "covariates": "n_linear",
        "moments per parameter": "n_bases",
        "exposures by curve": "n_exposures",
        "carriers by curve": "carriers",
        "distinct rows by curve": "patterns",
    }),
    "coefficients": (Parameters, {
        "of curves": "curves",
        "of covariates": "slopes",
    }),
    "curve": (Curve, {
        "direction": "loadings",
        "basis": "spline",
        "spline coefficients": "coefficients",
    }),
    "spline basis": (Spline, {
        "power": "degree",
        "knot positions": "knots",
    }),
    "BIC row": (Candidate, {
        "curve number": "curve",
        "power": "degree",
        "knots": "n_knots",
        "parameters": "n_params",
        "QIF": "qif",
        "BIC": "bic",
    }),
    "subject influence": (Influence, {
        "on coefficients": "dfbeta",
        "hat values": "leverage",
    }),
    "wider model": (WiderModel, {
        "further columns by curve": "powers",
        "change in coefficients": "step",
        "covariance matrix": "covariance",
    }),
    "further columns": (Powers, {
        "along": "directions",
        "powers": "exponents",
    }),

    # Answers
    "test": (Verdict, {
        "chi-squared": "statistic",
        "p-value": "pvalue",
        "procedure": "method",
        "why no p-value": "reason",
    }),
    "strength of curve": (CurveStrength, {
        "chi-squared": "signal",
        "spline columns": "n_columns",
        "other optima": "optima",
        "their standard errors": "optima_se",
    }),
    "loading profile": (Profile, {
        "loadings": "values",
        "p-values": "pvalues",
        "least loading": "least",
    }),
    "contrast": (Contrast, {
        "estimates": "values",
        "derivatives": "gradient",
        "squared bias": "omitted",
        "derivatives in wider model": "squares",
    }),
    "slopes": (Trend, {
        "per unit": "values",
        "covariance matrix": "covariance",
        "interquartile ranges": "iqr",
        "held by few subjects": "is_lopsided",
        "has converged": "converged",
    }),
    "check of an assumption": (Finding, {
        "assumption": "check",
        "curve number": "curve",
        "p-value": "pvalue",
        "size of fault": "size",
        "is flagged": "is_flagged",
        "in words": "note",
    }),
}
# fmt: on
_KINDS = {cls: kind for kind, (cls, _) in RECORDS.items()}


def describe(value: Any) -> tuple[str, dict[str, Any]] | None:
    """Return the kind and the fields of a value's record, if it has one."""
    kind = _KINDS.get(Family if isinstance(value, Family) else type(value))
    if kind is None:
        return None
    return kind, {field: getattr(value, name) for field, name in RECORDS[kind][1].items()}


def build(kind: str, fields: dict[str, Any]) -> Any:
    """Undo `describe`."""
    cls, names = RECORDS[kind]
    attributes = {names[field]: value for field, value in fields.items()}
    construct: Callable[..., Any] = FAMILIES[attributes.pop("name")] if cls is Family else cls
    return construct(**attributes)
