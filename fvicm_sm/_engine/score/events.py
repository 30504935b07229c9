"""Tell when a binary or count outcome has too few events to test a curve."""

from dataclasses import dataclass

import numpy as np

from fvicm_sm._engine.sample import Sample

# The usual least count for a chi-squared test.
FEW_EVENTS = 5


@dataclass(frozen=True)
class Shortage:
    """Only `count` of a `group` have an event. Its name has a place for the modifier's."""

    count: int
    group: str

    def describe(self, modifier: str, outcome: str) -> str:
        return (
            f"Only {self.count} of the {self.group.format(modifier)} have the rarer result of "
            f"{outcome}, and the test needs {FEW_EVENTS}. There is no p-value."
        )


def lack_of_events(sample: Sample, curve_number: int, null: str) -> Shortage | None:
    """Return the reason for giving no p-value, if there is one.

    Where the null model gives the carriers a level of their own, only their own events bear on
    the curve's shape. Otherwise the absence of expected events is evidence too.
    """
    events = sample.family.events(sample.outcome)
    term = sample.terms[curve_number]
    if events is None:
        return None
    groups = {"subjects": np.ones(len(events), dtype=bool)}
    if curve_number:
        groups["carriers of {}"] = term.is_unusual
        if len(np.unique(term.multiplier)) <= 3:  # a treatment or a genotype
            groups["subjects at the commonest value of {}"] = ~term.is_unusual
    share = sample.clusters.count(events) / len(sample.clusters)
    for group, rows in groups.items():
        count = sample.clusters.count(events & rows)
        expected = share * sample.clusters.count(rows) if null == "zero" else 0
        if max(count, expected) < FEW_EVENTS:
            return Shortage(count, group)
    return None
