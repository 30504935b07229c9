"""Read files of formats 1 to 3, with the numbers that they had. Nothing else knows of them.

Those formats named each record after a class of their day, and held a fit's caches among its
fields. What was cached becomes what the fit keeps.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import special

from fvicm_sm._design.design import Counts, Design, Observations, Settings
from fvicm_sm._design.links import Links
from fvicm_sm._design.ranking import Ranking
from fvicm_sm._design.rows import Rows
from fvicm_sm._design.scaling import Scaling, Standardiser, TermScaling
from fvicm_sm._design.steps import ModifierValues
from fvicm_sm._engine.directions.bound import search_pvalue
from fvicm_sm._engine.estimation.covariance import Influence
from fvicm_sm._engine.estimation.wider import Powers, WiderModel
from fvicm_sm._engine.family import FAMILIES, Family
from fvicm_sm._engine.fit import Fit
from fvicm_sm._engine.options import Options
from fvicm_sm._engine.predictor import Curve, Parameters, Predictor
from fvicm_sm._engine.score.problem import Verdict
from fvicm_sm._engine.selection.bic import Candidate
from fvicm_sm._engine.selection.support import Support
from fvicm_sm._engine.splines import Spline
from fvicm_sm._fitted.findings import Contrast, CurveStrength, Profile, Trend, between_nodes
from fvicm_sm._fitted.state import Fitted, dispersion, mean_pearson_square
from fvicm_sm._formula.coding import Coding, Part
from fvicm_sm._formula.columns import Matrices, Names
from fvicm_sm._formula.encoder import Encoder
from fvicm_sm._formula.expressions import Expression, Unavailable
from fvicm_sm._formula.terms import terms_of
from fvicm_sm._saving import long_doubles
from fvicm_sm._saving.values import decode, encode, zone_from_repr
from fvicm_sm._typing import Floats

Fields = dict[str, Any]


def read(content: Any, version: int) -> Any:
    """Return what a file of this format `version` holds."""
    if version == 1:
        content = _made_portable(content, long_doubles.are_quadruple(content))

    def build(kind: str, fields: Fields) -> Any:
        if version == 1 and kind in ("Fit", "Options"):
            fields = _from_format_1(kind, fields)
        # A record with no builder is read by the one that holds it.
        return _BUILDERS.get(kind, dict)(**fields)

    return decode(content, build)


def _made_portable(node: Any, is_quadruple: bool) -> Any:
    """Rewrite format 1's long doubles and time zones."""
    match node:
        case ("array", dtype, shape, numbers) if dtype in long_doubles.DTYPES:
            return encode(long_doubles.read(numbers, dtype, is_quadruple).reshape(shape))
        case ("zoned", index, zone):
            return ("zoned", index, zone_from_repr(zone))
        case tuple() | list():
            return type(node)(_made_portable(each, is_quadruple) for each in node)
    return node


def _from_format_1(kind: str, fields: Fields) -> Fields:
    """Its fits were joint, with one penalty for all curves and plain Wald intervals."""
    n_curves = len(fields["options"].degree if kind == "Fit" else fields["degree"])
    if fields["penalty"] is not None:
        fields["penalty"] = (fields["penalty"],) * n_curves
    if kind == "Options":
        fields |= {"guard": False, "loading_test": None}
    return fields


def _fit(richest: Parameters | None = None, **fields: Any) -> Fit:
    return Fit(**fields, largest_splines=richest)


def _options(loading_test: str | None, **fields: Any) -> Options:
    """A format 1 fit names no test of loadings, also after a later release saved it again."""
    if loading_test is None:
        return Options(**fields, loading_test="wald", search_correction="none")
    return Options(**fields, loading_test=loading_test, search_correction="widen")


def _family(name: str, link: str, alpha: float | None = None) -> Family:
    return FAMILIES[name](link, alpha)


def _term_scaling(order: Any = None, **fields: Any) -> TermScaling:
    """Before format 3, the exposures were in the order of the formula."""
    return TermScaling(
        **fields, order=np.arange(len(fields["rotation"])) if order is None else order
    )


def _influence(leverage: Floats, dfbeta: Any = None, pulls: Any = None) -> Influence:
    return Influence(pulls if dfbeta is None else dfbeta, leverage)


def _wider_model(directions: tuple[Floats, ...], step: Floats, covariance: Floats) -> WiderModel:
    squares = tuple(Powers(each, np.full(len(each), 2)) for each in directions)
    return WiderModel(squares, step, covariance)


def _coding(**fields: Any) -> Coding:
    return _with_widths(Coding(**fields))


def _design(**fields: Any) -> Design:
    design = Design(**fields, links=_unlinked(fields["encoder"]))
    if design.stored is None:
        return design
    columns = design.stored.matrices.multipliers.T
    steps = {
        modifier[0].key: ModifierValues.of(column, design.stored.weights)
        for modifier, column in zip(design.encoder.modifier_components, columns, strict=True)
        if len(modifier) == 1
    }
    return replace(design, steps=steps)


def _fitted(design: Design, fit: Fit, mse: float, ranges: Floats, **fields: Any) -> Fitted:
    if not design.counts.carriers:
        design = replace(design, counts=replace(design.counts, carriers=fit.support.carriers))
    central = fields.get("central")
    if central is None:
        central = np.tile([-np.inf, np.inf], (len(ranges), 1))
    square = fields.get("pearson")
    if square is None and design.settings.family.name == "Gamma":
        square = np.nan
        if design.stored is not None:
            square = mean_pearson_square(design, Predictor(design.sample, fit.parameters).eta)
    return Fitted(
        design=design,
        fit=fit,
        mse=mse,
        scale=dispersion(design, fit, mse if square is None else square),
        ranges=ranges,
        central=central,
        seen={},
        cautions=fields["cautions"],
        version=fields.get("version", "0.1.0"),
        kept=_kept(fields),
    )


def _kept(caches: Fields) -> dict[tuple[Any, ...], Any]:
    kept: dict[tuple[Any, ...], Any] = {}
    for name, topic in (("averages", "average effect"), ("verdicts", "score test")):
        kept |= {(topic, *key): value for key, value in caches.get(name, {}).items()}
    for name, topic in (("trends", "slopes"), ("varies", "curve varies")):
        kept |= {(topic, curve): value for curve, value in caches.get(name, {}).items()}
    for curve, found in caches.get("evidence", {}).items():
        if "rivals" in found:
            found = _from_format_2(found)
        kept["strength of curve", curve] = CurveStrength(
            found["signal"], found["n_columns"], found["optima"], found["optima_se"]
        )
        if found["pvalues"] is not None:
            kept["loading p-values", curve] = found["pvalues"]
        if found["profiles"]:
            first, *others = (Profile(**each) for each in found["profiles"])
            kept["loading profiles", curve] = (replace(first, least=found["least_first"]), *others)
    return kept


def _from_format_2(evidence: Fields) -> Fields:
    """Turn the loadings' statistics into the p-values that they gave."""
    sizes = (evidence["rivals"].shape[1], evidence["n_columns"])
    profiles = []
    for nodes in evidence["profiles"]:
        # The first loading was held positive, and has no values below zero.
        limits = np.array([-1.0 if nodes["values"][0] < 0 else 0.0, 1.0])
        dense = between_nodes(limits, **nodes | {"deficit": np.sqrt(nodes["deficit"])})
        dense["deficit"] **= 2
        profiles.append(vars(Profile.of(dense["values"], _format_2_pvalues(dense, *sizes))))
    at_zero = evidence["at_zero"]
    return evidence | {
        "optima": evidence["rivals"],
        "optima_se": evidence["rival_se"],
        "pvalues": None if at_zero is None else _format_2_pvalues(at_zero, *sizes),
        "profiles": profiles,
        "least_first": 0.0,
    }


def _format_2_pvalues(statistics: dict[str, Floats], n_exposures: int, n_columns: int) -> Floats:
    """Combine them as the release that wrote them did, whatever today's test does."""
    names = ("z", "bias", "straight", "outward", "gain", "deficit")
    z, bias, straight, outward, gain, deficit = (statistics[name] for name in names)
    z = np.where(z * (z + bias) > 0, np.minimum(np.abs(z), np.abs(z + bias)), 0)
    score = np.minimum(2 * special.ndtr(-z), np.exp(-(z**2 + outward**2) / 2))
    line = 2 * special.ndtr(np.abs(bias) - np.abs(straight))
    share = 0.4 * np.sqrt(np.clip(20 * search_pvalue(gain, n_exposures - 1, n_columns), 1e-12, 1))
    stray = search_pvalue(deficit, n_exposures, n_columns)
    return np.minimum(np.min([score / (0.9 - share), line / share, stray / 0.1], axis=0), 1)


def _unlinked(encoder: Encoder) -> Links:
    """Hold every other term that uses a variable, since the values to update it were not saved."""
    held = {}
    for variable in (*encoder.exposure_variables, *encoder.modifier_variables):
        own = set(encoder.sources[variable])
        terms = [
            term.name
            for term in encoder.outer_terms
            if term.name != variable
            and any(own <= set(encoder.sources[code]) for code in term.variables)
        ]
        if terms:
            held[variable] = tuple(terms)
    return Links(
        held=held, advice="An earlier release saved this fit. Fit the formula to its data again."
    )


def _with_widths(coding: Coding) -> Coding:
    """Give each variable of several columns, such as a spline, the width of its own term."""
    widths = {term.name: term.place.stop - term.place.start for term in terms_of(coding)}
    blocks = [
        tuple(
            part if part.levels else replace(part, width=widths.get(part.code, 1)) for part in parts
        )
        for parts in coding.blocks
    ]
    return replace(coding, blocks=tuple(blocks))


_BUILDERS: dict[str, Callable[..., Any]] = {
    "Candidate": Candidate,
    "Coding": _coding,
    "Contrast": Contrast,
    "Counts": Counts,
    "Curve": Curve,
    "Design": _design,
    "Encoder": Encoder,
    "Expression": Expression,
    "Family": _family,
    "Fit": _fit,
    "Fitted": _fitted,
    "Influence": _influence,
    "Matrices": Matrices,
    "Names": Names,
    "Observations": Observations,
    "Options": _options,
    "Parameters": Parameters,
    "Part": Part,
    "Ranking": Ranking,
    "Rows": Rows,
    "Scaling": Scaling,
    "Settings": Settings,
    "Spline": Spline,
    "Standardiser": Standardiser,
    "Support": Support,
    "TermScaling": _term_scaling,
    "Trend": Trend,
    "Unavailable": Unavailable,
    "Verdict": Verdict,
    "WiderModel": _wider_model,
}
