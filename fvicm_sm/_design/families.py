"""Read the `family` argument, as text or as a statsmodels object."""

import re
import warnings
from collections.abc import Iterable
from typing import Any

import numpy as np

from fvicm_sm._engine.family import FAMILIES, Family, Gaussian

_TEXT = re.compile(
    r"(?P<name>[^:]*?)(\((?P<parameter>[\d.]+(e[-+]?\d+)?)\))?(:(?P<link>.*))?", re.S
)


def read_family(family: Any) -> Family:
    """Accept a statsmodels family, or text such as 'poisson' or 'binomial:probit'."""
    if family is None:
        return Gaussian()
    if isinstance(family, str):
        return _from_text(family)
    return _from_statsmodels(family)


def _from_text(text: str) -> Family:
    """A parameter goes in brackets after the name, as in 'negative_binomial(0.5)'."""
    parts = _TEXT.fullmatch(text.replace("_", ""))
    assert parts is not None
    kind, link = _look_up(parts["name"], parts["link"] or "")
    if parts["parameter"] is None:
        return kind(link)
    if kind.parameter_keyword is None:
        raise ValueError(f"The {kind.name} family has no parameter. Leave the brackets out.")
    return kind(link, float(parts["parameter"]))


def _from_statsmodels(given: Any) -> Family:
    from statsmodels.genmod import families

    # A class, unlike an instance, leaves its parameter open.
    is_class = isinstance(given, type) and issubclass(given, families.Family)
    if is_class:
        with warnings.catch_warnings():  # Gamma complains of its own default link
            warnings.simplefilter("ignore")
            given = given()
    kind, link = _look_up(type(given).__name__, type(getattr(given, "link", None)).__name__)
    parameter = float(getattr(given, kind.parameter_keyword)) if kind.parameter_keyword else None
    family = kind(link, parameter)
    _refuse_altered(given, family.statsmodels)
    return kind(link) if is_class else family


def _look_up(name: str, link: str) -> tuple[type[Family], str]:
    """Find a family and its link, in any case. No link means the default."""
    name = _spelt(name, FAMILIES)
    links = FAMILIES[name].links if name in FAMILIES else ("",)
    link = _spelt(link, links) or links[0]
    if name not in FAMILIES or link not in links:
        offered = ", ".join(
            f"{each.name} ({' or '.join(each.links)})" for each in FAMILIES.values()
        )
        asked = f"{name} with the {link} link" if name in FAMILIES else name
        raise ValueError(
            f"family must be one of {offered}, not {asked}. For example, pass "
            "sm.families.Gamma(sm.families.links.Log())."
        )
    return FAMILIES[name], link


def _spelt(name: str, known: Iterable[str]) -> str:
    return next((each for each in known if each.lower() == name.lower()), name.capitalize())


def _refuse_altered(family: Any, standard: Any) -> None:
    """Only a family's name is kept, so any change to its functions would be lost."""
    points = np.array([0.1, 0.4, 0.7])
    for part in ("variance", "link"):
        if not np.allclose(getattr(family, part)(points), getattr(standard, part)(points)):
            raise ValueError(
                f"The {part} of this {type(family).__name__} family was changed, and only the "
                "standard ones can be fitted. Choose the family that has the one you want."
            )
