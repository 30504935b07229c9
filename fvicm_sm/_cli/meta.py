"""The subcommand `meta`."""

from argparse import Namespace

from fvicm_sm._cli.common import given
from fvicm_sm._cli.variants import Output, count_variants
from fvicm_sm._meta.run import run_meta


def run(arguments: Namespace) -> int:
    output = Output(arguments)
    options = given(arguments, ("output", "overwrite", "max_sd_ratio"))
    centre = dict(arguments.centre or ())
    attrs, tally = run_meta(arguments.scans, output.receive, centre=centre, **options)
    lines = [
        "Cohorts: {n_cohorts:,}, with {n_subjects:,} subjects".format(**attrs),
        "Centre: " + ", ".join(f"{name} {value:.4g}" for name, value in attrs["centre"].items()),
        count_variants(tally),
    ]
    output.finish(lines, tally)
    return 0
