"""Say when a binary or count outcome has too few events to test a curve."""

import numpy as np

from fvicm_sm._engine.sample import Sample
from fvicm_sm._engine.support import commonest
from fvicm_sm._formula.columns import Names

FEW_EVENTS = 5


def lack_of_events(sample: Sample, names: Names, at: int, fits_own_level: bool) -> str | None:
    """Return the reason for giving no p-value, if there is one.

    Where the null model gives the carriers a level of their own, only their own events bear on
    the curve's shape. Otherwise the absence of expected events is evidence too.
    """
    events, multiplier = sample.family.events(sample.outcome), sample.terms[at].multiplier
    if events is None:
        return None
    groups = {"subjects": np.ones(len(events), dtype=bool)}
    if at:
        is_usual = multiplier == commonest(multiplier)
        groups[f"carriers of {names.modifiers[at]}"] = ~is_usual
        if len(np.unique(multiplier)) <= 3:
            groups[f"subjects at the commonest value of {names.modifiers[at]}"] = is_usual
    share = sample.clusters.count(events) / len(sample.clusters)
    for who, rows in groups.items():
        count = sample.clusters.count(events & rows)
        expected = 0 if fits_own_level else share * sample.clusters.count(rows)
        if max(count, expected) < FEW_EVENTS:
            return (
                f"Only {count} of the {who} have the rarer result of {names.outcome}, and the test "
                f"needs {FEW_EVENTS}. There is no p-value."
            )
    return None
