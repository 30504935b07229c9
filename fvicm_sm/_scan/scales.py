"""What a scan records of its scales, so that a meta-analysis can tell whether cohorts agree."""

from typing import Any

from fvicm_sm._design.design import Design


def describe_scales(design: Design) -> dict[str, Any]:
    """The outcome has an SD only under the identity link, where effects are in its units."""
    family = design.settings.family
    sds = design.scaling.terms[1].exposures.sd
    return {
        "outcome": design.names.outcome,
        "family": family.name,
        "link": family.link,
        "quantiles": design.settings.quantiles,
        "outcome_sd": design.scaling.spread if family.is_identity else None,
        "exposure_sd": dict(zip(design.names.exposures[1], sds.tolist(), strict=True)),
    }
