"""Read the user's classes of exposures."""

from collections.abc import Iterable, Mapping
from typing import Any

from fvicm_sm._design.design import Design
from fvicm_sm._formula.columns import whole_term
from fvicm_sm._formula.frames import examples


def read_classes(design: Design, curve: int, classes: Any) -> dict[str, tuple[str, ...]]:
    """Return each class's exposures, as the formula writes them."""
    if classes is None:
        return {}
    if not isinstance(classes, Mapping):
        raise TypeError("classes must be a dict of lists of names, such as {'metals': ['a', 'b']}.")
    owners: dict[str, str] = {}
    for label, given in classes.items():
        names = given if isinstance(given, Iterable) and not isinstance(given, str) else [given]
        found = [exposure for name in names for exposure in _meant(design, curve, name, label)]
        if not found:
            raise ValueError(f"The class '{label}' is empty. Name its exposures, or leave it out.")
        for exposure in found:
            if exposure in owners:
                raise ValueError(
                    f"The exposure '{exposure}' is named twice, in the class '{owners[exposure]}' "
                    f"and in '{label}'. Name it once: classes cannot overlap."
                )
            owners[exposure] = str(label)
    return {
        label: tuple(exposure for exposure, owner in owners.items() if owner == label)
        for label in owners.values()
    }


def _meant(design: Design, curve: int, name: Any, label: Any) -> list[str]:
    """A name is an exposure as written, or the column that alone makes some, as x does log(x)."""
    terms = design.encoder.exposures[curve].terms
    spelt = "".join(str(name).split())
    found = [term for term in terms if "".join(whole_term(term).split()) == spelt]
    found = found or [term for term in terms if design.encoder.sources[term] == (name,)]
    if not found:
        known = examples(dict.fromkeys(map(whole_term, terms)), 10)
        raise ValueError(
            f"The class '{label}' names '{name}', which is no exposure of m{curve}. Those are "
            f"{known}."
        )
    return list(dict.fromkeys(map(whole_term, found)))
