"""Rewrite the content of a saved file as that of the next format."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import special

from fvicm_sm._design.links import Links
from fvicm_sm._engine.directions.bound import search_pvalue
from fvicm_sm._engine.estimation.wider import Powers
from fvicm_sm._fitted.evidence import Profile, between_nodes
from fvicm_sm._fitted.portable import decode, encode, zone_from_repr
from fvicm_sm._formula.coding import Coding
from fvicm_sm._formula.encoder import Encoder
from fvicm_sm._formula.terms import terms_of
from fvicm_sm._typing import Bools, Floats

_LONG_DOUBLES = ("<f12", "<f16")
_EXPONENT_BIAS = 16_383
# No sum or mean of a study's data lies beyond 2 to this power, or below its inverse.
_PLAUSIBLE_EXPONENT = 200


def from_format_1(content: Any) -> Any:
    """Mark a fit as joint, and make long doubles and time zones portable."""
    is_quad = _were_quadruple(b"".join(_wide_numbers(content)))

    def rewrite(node: Any) -> Any:
        match node:
            case ("array", dtype, shape, numbers) if dtype in _LONG_DOUBLES:
                rows = np.frombuffer(numbers, np.uint8).reshape(-1, int(dtype[2:]))
                return encode((_quadruple if is_quad else _extended)(rows)[0].reshape(shape))
            case ("zoned", index, zone):
                return ("zoned", index, zone_from_repr(zone))
            case ("record", "Fit", ("dict", items)):
                return _as_joint_fit(dict(items))
            case tuple() | list():
                return type(node)(map(rewrite, node))
        return node

    return rewrite(content)


def _as_joint_fit(fit: dict[str, Any]) -> Any:
    options = dict(fit["options"][2][1])
    n_curves = len(decode(options["degree"]))
    for fields in (fit, options):
        if fields["penalty"] is not None:
            fields["penalty"] = encode((fields["penalty"],) * n_curves)
    options |= {"guard": False, "loading_test": None}
    fit["options"] = ("record", "Options", ("dict", list(options.items())))
    return ("record", "Fit", ("dict", list(fit.items())))


def _wide_numbers(node: Any) -> Iterator[bytes]:
    match node:
        case ("array", "<f16", _, numbers):
            yield numbers
        case tuple() | list():
            for each in node:
                yield from _wide_numbers(each)


def _were_quadruple(numbers: bytes) -> bool:
    """Tell ARM's 16-byte numbers from x86's, since format 1 does not name its processor."""
    rows = np.frombuffer(numbers, np.uint8).reshape(-1, 16)
    (quadruple, as_quadruple), (extended, as_extended) = _quadruple(rows), _extended(rows)
    if not (as_quadruple.all() and quadruple.any()):
        return False
    if not (as_extended.all() and extended.any()):
        return True
    # Both readings are plausible, so the likeliest writer is a machine like this one.
    return np.finfo(np.longdouble).nmant == 112


def _extended(rows: np.ndarray) -> tuple[Floats, Bools]:
    """Read x87 numbers: 64 digits, then a sign and exponent, then padding that holds anything."""
    digits = rows[:, :8].copy().view("<u8")[:, 0]
    values, is_plausible = _scaled(digits / 2.0**63, rows[:, 8:10])
    return values, np.where(values == 0, digits == 0, is_plausible & (digits >= 2**63))


def _quadruple(rows: np.ndarray) -> tuple[Floats, Bools]:
    """Read IEEE 754 binary128 numbers: 112 digits after a leading 1, then a sign and exponent."""
    digits = rows[:, 6:14].copy().view("<u8")[:, 0]
    values, is_plausible = _scaled(1 + digits / 2.0**64, rows[:, 14:])
    return values, np.where(values == 0, digits == 0, is_plausible)


def _scaled(significand: Floats, head: np.ndarray) -> tuple[Floats, Bools]:
    """Apply a sign and exponent. Also tell whether the exponent is plausible."""
    is_negative, exponent = np.divmod(head.copy().view("<u2")[:, 0].astype(int), 2**15)
    exponent -= _EXPONENT_BIAS
    with np.errstate(over="ignore", under="ignore"):
        values = np.ldexp(np.where(is_negative, -significand, significand), exponent)
    return values, np.abs(exponent) <= _PLAUSIBLE_EXPONENT


def from_format_2(node: Any) -> Any:
    """Rename some fields, and turn the loadings' statistics into the p-values that they gave."""
    match node:
        case ("record", "Evidence", ("dict", items)):
            return ("record", "Evidence", ("dict", list(_with_pvalues(dict(items)).items())))
        case ("record", "Influence", ("dict", [("pulls", dfbeta), leverage])):
            return ("record", "Influence", ("dict", [("dfbeta", dfbeta), leverage]))
        case tuple() | list():
            return type(node)(map(from_format_2, node))
    return node


def _with_pvalues(evidence: dict[str, Any]) -> dict[str, Any]:
    optima = {"optima": evidence.pop("rivals"), "optima_se": evidence.pop("rival_se")}
    sizes = decode(optima["optima"]).shape[1], evidence["n_columns"]
    at_zero, profiles = evidence.pop("at_zero"), []
    for _, _, fields in evidence["profiles"][1]:
        nodes = decode(fields)
        # The first loading was held positive, and has no values below zero.
        limits = np.array([-1.0 * (nodes["values"][0] < 0), 1])
        dense = between_nodes(limits, **nodes | {"deficit": np.sqrt(nodes["deficit"])})
        dense["deficit"] **= 2
        profiles.append(Profile.of(dense["values"], _format_2_pvalues(dense, *sizes)))
    pvalues = at_zero and _format_2_pvalues(decode(at_zero[2]), *sizes)
    evidence["least_first"] = 0.0 if profiles else -1.0
    return evidence | optima | {"pvalues": encode(pvalues), "profiles": encode(tuple(profiles))}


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


def from_format_3(node: Any) -> Any:
    """Keep the fit's effects as they were: of each curve alone, and widened if in doubt."""
    match node:
        case ("record", name, ("dict", items)) if name in ("Fitted", "Design", "WiderModel"):
            fields = {key: from_format_3(value) for key, value in items}
            if name == "Fitted":
                fields["widens_effects"] = True
            elif name == "Design":
                fields["links"] = encode(_unlinked(decode(fields["encoder"])))
            else:
                directions = decode(fields.pop("directions"))
                powers = (Powers(each, np.full(len(each), 2)) for each in directions)
                fields["powers"] = encode(tuple(powers))
            return ("record", name, ("dict", list(fields.items())))
        case ("record", "Coding", _):
            return encode(_with_widths(decode(node)))
        case tuple() | list():
            return type(node)(map(from_format_3, node))
    return node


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
