"""Named checks that the data can identify the model. Each raises, or returns cautions."""

from collections.abc import Mapping

import numpy as np

from fvicm_sm._design.nesting import advice_on_few
from fvicm_sm._design.scaling import Standardiser
from fvicm_sm._engine.algebra.clusters import Clusters
from fvicm_sm._engine.algebra.columns import Columns
from fvicm_sm._engine.algebra.linalg import inverse, join
from fvicm_sm._engine.sample import Sample
from fvicm_sm._engine.selection.support import count_carriers
from fvicm_sm._formula.columns import Matrices, Names
from fvicm_sm._formula.frames import examples
from fvicm_sm._limits import MAX_CURVES, MAX_EXPOSURES
from fvicm_sm._typing import Floats

# A sandwich needs some dozens of subjects. Under these counts, a fit warns and goes on.
FEW_SUBJECTS = 40
FEW_CARRIERS = 20
FEW_FOR_A_COVARIATE = 5


def check_limits(names: Names) -> None:
    if (count := max(map(len, names.exposures))) > MAX_EXPOSURES:
        raise ValueError(
            f"An index has {count} exposures; the limit is {MAX_EXPOSURES}. Use fewer."
        )
    if len(names.modifiers) > MAX_CURVES:
        raise ValueError(
            f"The modifiers ({examples(names.modifiers[1:])}) give {len(names.modifiers)} curves; "
            f"the limit is {MAX_CURVES}. Use fewer modifiers or levels."
        )


def check_subjects(names: Names, count: int, nested: Mapping[str, int]) -> None:
    smallest = sum(len(each) + 1 for each in names.exposures) + len(names.covariates)
    if count > smallest:
        return
    units = "groups" if nested else "subjects"
    advice = (
        advice_on_few(nested) if nested else "Check groups, or use fewer exposures or covariates."
    )
    raise ValueError(
        f"Too few {units}: even straight lines have {smallest} parameters, and there are "
        f"{count} {units}. {advice}"
    )


def check_variation(names: Names, outcome: Floats | None, matrices: Matrices) -> None:
    blocks = [
        *([] if outcome is None else [("outcome", [names.outcome], outcome[:, None])]),
        *(("exposure", *pair) for pair in zip(names.exposures, matrices.exposures, strict=True)),
        ("modifier", names.modifiers[1:], matrices.multipliers[:, 1:]),
        ("covariate", names.covariates, matrices.covariates),
    ]
    for role, labels, block in blocks:
        for label, values in zip(labels, block.T, strict=True):
            if np.ptp(values) <= 1e-14 * abs(values[0]):
                raise ValueError(
                    f"The {role} '{label}' is constant ({values[0]:g}) in the rows used. Check the "
                    "rows selected, or take it out of the formula."
                )


def check_rank(names: Names, matrices: Matrices, clusters: Clusters) -> None:
    """Find the first column that the columns before it already span, and say what it is."""
    labels = []
    complaints = []
    columns = []
    for number, exposures in enumerate(matrices.exposures):
        modifier = names.modifiers[number]
        multiplier = matrices.multipliers[:, number]
        standard = Standardiser.of(exposures)(exposures)
        prefix = f"{modifier}:" if number else ""
        labels += [
            modifier or "the intercept",
            *(prefix + name for name in names.exposures[number]),
        ]
        complaints.append(f"The modifier '{modifier}' is collinear with {{}}. Remove one of them.")
        if number and (count := count_carriers(clusters, multiplier)) <= exposures.shape[1] + 1:
            raise ValueError(
                f"Too few carriers: '{modifier}' has {count}, and even a straight line for "
                f"m{number} has {exposures.shape[1] + 1} parameters. Use a commoner modifier or "
                "fewer exposures."
            )
        among = f" among the carriers of '{modifier}'" if number else ""
        complaints += [
            f"The exposure '{name}' is collinear{among} with {{}}. Remove one from the index."
            for name in names.exposures[number]
        ]
        if exposures.shape[1] == 1:  # the curve itself then spans the exposure's powers
            standard = join(standard, standard**2, standard**3)
            labels += [f"the curve m{number}"] * 2
            complaints += ["", ""]
        columns.append(Columns.of(clusters, np.ones(len(multiplier)), standard) * multiplier)
    labels += names.covariates
    complaints += [
        f"The covariate '{name}' duplicates part of a curve or of other covariates: it is "
        "collinear with {}. Remove it; each curve already holds its straight-line terms."
        for name in names.covariates
    ]
    covariates = Columns.apply(clusters, Standardiser.of(matrices.covariates), matrices.covariates)
    design = Columns.of(clusters, *columns, covariates)
    gram = design.dot(design)
    lengths = np.sqrt(np.maximum(gram.diagonal(), 1e-300))
    gram /= np.outer(lengths, lengths)
    if np.linalg.eigvalsh(gram)[0] > 1e-10:
        return
    # Gram-Schmidt on the Gram matrix, passing over the columns that add nothing.
    factor = np.zeros_like(gram)
    for number, complaint in enumerate(complaints):
        rest = gram[number:, number] - factor[number:, :number] @ factor[number, :number]
        if rest[0] >= 1e-10:
            factor[number:, number] = rest / np.sqrt(rest[0])
        elif complaint:
            weights = inverse(gram[:number, :number]) @ gram[:number, number]
            culprits = dict.fromkeys(labels[j] for j in np.flatnonzero(np.abs(weights) > 1e-4))
            raise ValueError(complaint.replace("{}", examples(culprits or labels[:1], 6)))


def small_sample_cautions(
    names: Names,
    matrices: Matrices,
    clusters: Clusters,
    carriers: tuple[int, ...],
    nested: Mapping[str, int],
) -> list[str]:
    """Say where too few subjects stand behind the inference."""
    cautions = []
    if len(clusters) < FEW_SUBJECTS and nested:
        few = f"With only {len(clusters)} groups, the inference is unreliable."
        cautions.append(f"{few} {advice_on_few(nested)}")
    elif len(clusters) < FEW_SUBJECTS:
        cautions.append(f"With only {len(clusters)} subjects, the inference is unreliable.")
    for number, count in enumerate(carriers):
        if count < min(FEW_CARRIERS, len(clusters)):
            who = (
                f"carriers of {names.modifiers[number]}"
                if number
                else "subjects in the reference group"
            )
            if number and count < clusters.count(matrices.multipliers[:, number] != 0):
                who = f"subjects away from the commonest value of {names.modifiers[number]}"
            cautions.append(f"With only {count} {who}, the inference on m{number} is unreliable.")
    for name, values in zip(names.covariates, matrices.covariates.T, strict=True):
        if (count := count_carriers(clusters, values)) < FEW_FOR_A_COVARIATE:
            cautions.append(f"{name} rests on {count} of the subjects: its p-value is unreliable.")
    return cautions


def weight_cautions(name: str | None, sample: Sample) -> list[str]:
    """Say where weights leave a bias, or too few subjects to speak of."""
    if sample.weights is None:
        return []
    cautions = []
    if sample.has_neighbours and not sample.clusters.is_constant(sample.weights):
        cautions.append(
            f"The weights '{name}' vary within groups, so a working correlation mixes rows of "
            "unlike weight and their bias remains. Pass cov_struct='independence'."
        )
    if sample.n_effective < FEW_SUBJECTS <= len(sample.clusters):
        cautions.append(
            f"The weights '{name}' are so unequal that the subjects count as only "
            f"{sample.n_effective:.0f}, and the inference is unreliable. Trim the largest."
        )
    return cautions
