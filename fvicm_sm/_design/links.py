"""How a formula's variables are tied together by the raw columns that they share."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

from fvicm_sm._formula.encoder import Encoder
from fvicm_sm._formula.frames import examples

_ADVICE = "To count it, make '{}' a column of the data, and write the other terms with that column."
_FOLLOWER_ADVICE = "The effects of {} count them all."


@dataclass(frozen=True)
class Links:
    """What else changes with each exposure and modifier, by the variable's code.

    Its `followers` are variables made from the same raw column, as I(a**2) is from a. The terms
    that are `held` use its columns too, but cannot follow it. `advice` says what to do then.
    """

    followers: dict[str, tuple[str, ...]] = field(default_factory=dict)
    held: dict[str, tuple[str, ...]] = field(default_factory=dict)
    advice: str = _ADVICE

    def notes(self, variables: Sequence[str]) -> Iterator[str]:
        """Say which terms are left out when these variables change together."""
        for variable in dict.fromkeys(variables):
            held = self.held.get(variable, ())
            if left_out := [term for term in held if term != ":".join(variables)]:
                leaders = [code for code, own in self.followers.items() if variable in own]
                advice = (
                    _FOLLOWER_ADVICE.format(*leaders) if leaders else self.advice.format(variable)
                )
                yield (
                    f"The effects of {variable} hold {examples(left_out, 5)} fixed, though made "
                    f"from the same data. {advice}"
                )


def terms_left_behind(
    encoder: Encoder, variable: str, followers: Mapping[str, Sequence[str]]
) -> tuple[str, ...]:
    """List the terms that have another variable made from this one's columns, and no follower."""
    own = set(encoder.sources[variable])
    moved = {variable, *followers.get(variable, ())}
    return tuple(
        term.name
        for term in encoder.outer_terms
        if any(code not in moved and own <= set(encoder.sources[code]) for code in term.variables)
    )
