"""Find the terms that use an exposure or a modifier, and centre the covariates among them.

A covariate such as G:age or a:age overlaps a curve's straight line, by an amount that depends on
the origin of age. The engine gets it less that overlap, so each curve keeps the whole average
effect of its modifier and exposures, and no result depends on the origin.
"""

from dataclasses import replace

import numpy as np

from fvicm_sm._design.design import Design
from fvicm_sm._design.links import Links, terms_left_behind
from fvicm_sm._design.moves import exposure_step, modifier_values
from fvicm_sm._design.scaling import Centring
from fvicm_sm._design.scenario import Scenario, values_seen
from fvicm_sm._formula.terms import Component, terms_of
from fvicm_sm._typing import Floats, Ints


def linked(design: Design) -> Design:
    """Return the design with its links, and with the covariates centred that need it."""
    if design.scaling.centring:  # it was linked before, with other expressions
        scaling = design.scaling.with_centring(None, design.observations.matrices)
        design = replace(design, scaling=scaling)
    design = replace(design, links=_find_links(design))
    moved = [*design.encoder.exposure_variables, *design.encoder.modifier_variables]
    if not any(design.is_in_covariates(variable) for variable in moved):
        return design
    crossed = _crossed_columns(design)
    data = design.observations
    partners = _partners(Scenario.observed(design), crossed)
    levels = np.average(partners, axis=1, weights=data.weights)
    slopes = _average_slopes(design, crossed)
    for curve, term in enumerate(design.scaling.terms):
        exposures = term.centred(data.matrices.exposures[curve])
        levels[curve] -= np.average(exposures, axis=0, weights=data.weights) @ slopes[curve]
    levels[0] = 0  # standardising takes the mean
    scaling = design.scaling.with_centring(Centring(levels, slopes, crossed), data.matrices)
    by_row = partners[:, :, crossed].transpose(1, 0, 2)
    return replace(design, scaling=scaling, stored=replace(data, partners=by_row))


def _find_links(design: Design) -> Links:
    encoder = design.encoder
    sources = design.encoder.sources
    exposures = encoder.exposure_variables
    # Of several variables made from one column, an exposure moves it, or else the plainest.
    movable = sorted(
        dict.fromkeys([*exposures, *encoder.modifier_variables]),
        key=lambda code: (code not in exposures, not encoder.expression(code).is_bare),
    )
    followers = {}
    taken = set()
    for code in movable:
        name = sources[code][0]
        others = [other for other, behind in sources.items() if other != code and name in behind]
        if len(sources[code]) > 1 or name in taken or not others:
            continue
        if _is_one_to_one(design, code):
            taken.add(name)
            # A ratio such as a / creatinine is an exposure in its own right, and stays put.
            others = [
                other for other in others if other not in exposures or len(sources[other]) == 1
            ]
            followers[code] = tuple(other for other in others if _can_follow(design, code, other))
    followers = {code: own for code, own in followers.items() if own}
    held = {code: terms_left_behind(encoder, code, followers) for code in movable}
    return Links(followers, {code: terms for code, terms in held.items() if terms})


def _is_one_to_one(design: Design, code: str) -> bool:
    """Tell whether each value that a variable may be given stands for one of its raw column."""
    part = design.encoder.parts[code]
    try:
        seen, values = values_seen(design, code)
    except ValueError:  # its value for a row depends on the other rows
        return False
    if part.contrast is not None:
        return len(seen) == values.shape[1] and bool(np.isin(part.contrast, (0, 1)).all())
    if values.shape[1] > 1 or seen.dtype.kind not in "biuf":
        return False
    changes = np.diff(values[np.argsort(seen), 0])
    return bool(np.all(changes > 0) or np.all(changes < 0))


def _can_follow(design: Design, code: str, follower: str) -> bool:
    """Try whether a follower is defined in every row, wherever an effect puts the variable."""
    trial = Scenario.observed(replace(design, links=Links({code: (follower,)})))
    component = Component(design.encoder.parts[code], 0)
    if code in design.encoder.exposure_variables:
        values = component.read({code: values_seen(design, code)[1]})
        tried = [values.min(), values.max()]
    else:
        usual = modifier_values(design, component)
        start, width = usual.step()
        tried = [*usual.values, start + width]
    try:
        for value in tried:
            trial.with_variables({code: component.at(value)})
    except ValueError:
        return False
    return True


def _crossed_columns(design: Design) -> Ints:
    """Return the covariates that change with every variable of some curve's modifier."""
    found: list[int] = []
    for term in terms_of(design.encoder.covariates):
        if any(
            all(design.changes_with(term, component.variable) for component in modifier)
            for modifier in design.encoder.modifier_components[1:]
        ):
            found += range(term.place.start, term.place.stop)
    return np.array(found, dtype=np.int64)


def _partners(rows: Scenario, crossed: Ints) -> Floats:
    """Return what multiplies each curve's modifier in each covariate: (L, n, c).

    The crossed covariates are evaluated with no modifier stepped, and then with each in turn. That
    gives L equations for a row's L partners.
    """
    design = rows.design
    modifiers = rows.design.encoder.modifier_components
    partners = np.zeros((len(modifiers), *rows.matrices.covariates.shape))
    partners[0] = rows.matrices.covariates
    if not len(crossed):
        return partners
    start: dict[str, Floats] = {}
    for component in (component for modifier in modifiers for component in modifier):
        start.setdefault(component.variable, _step_end(design, component, is_upper=False))
    multipliers = []
    covariates = []
    for modifier in modifiers:
        stepped = {each.variable: _step_end(design, each, is_upper=True) for each in modifier}
        matrices = rows.with_variables(start | stepped).matrices
        multipliers.append(matrices.multipliers[0])
        covariates.append(matrices.covariates[:, crossed])
    partners[:, :, crossed] = np.tensordot(np.linalg.pinv(multipliers), covariates, 1)
    return partners


def _step_end(design: Design, component: Component, is_upper: bool) -> Floats:
    if component.part.levels is not None:
        return component.at(float(is_upper or component.part.has_every_level))
    start, width = modifier_values(design, component).step()
    return component.at(start + width if is_upper else start)


def _average_slopes(design: Design, crossed: Ints) -> tuple[Floats, ...]:
    """Return, for each curve, the average slopes of its partners in its exposures: (p, c)."""
    rows = Scenario.observed(design)
    weights = design.observations.weights
    by_name: dict[str, Floats] = {}
    slopes = []
    for curve, names in enumerate(design.names.exposures):
        own = np.zeros((len(names), len(design.names.covariates)))
        for number, name in enumerate(names):
            if not design.is_in_covariates(design.encoder.exposure_terms[name]):
                continue
            if name not in by_name:
                low, high, rise = exposure_step(rows, curve, number)
                change = _partners(high, crossed) - _partners(low, crossed)
                by_name[name] = np.average(change, axis=1, weights=weights) / rise
            own[number] = by_name[name][curve]
        slopes.append(own)
    return tuple(slopes)
