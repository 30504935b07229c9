"""Covariates that a variant is crossed with, as age is in `G:age`."""

from dataclasses import dataclass, replace

import numpy as np

from fvicm_sm._design.design import Design
from fvicm_sm._engine.algebra.linalg import scale_rows
from fvicm_sm._engine.sample import Sample
from fvicm_sm._formula.columns import Matrices
from fvicm_sm._formula.parse import Formula, Product
from fvicm_sm._typing import Bools, Floats


def _partners(formula: Formula) -> list[Product]:
    crossed = (product for product in formula.covariates if "G" in product)
    return [tuple(code for code in product if code != "G") for product in crossed]


def with_own_effects(formula: Formula) -> Formula:
    """Give each such covariate its own effect. Without it, the allele counted would matter."""
    for partner in _partners(formula):
        if len(partner) == 1 and partner[0] in formula.indices[1].exposures:
            raise ValueError(
                f"'{partner[0]}' is an exposure, so the scan tests G:{partner[0]} already. Remove "
                "that term, or take the exposure out of the index to adjust for it."
            )
    fitted = (*formula.covariates, *((code,) for code in formula.indices[0].exposures))
    lacking = [each for each in _partners(formula) if set(each) not in map(set, fitted)]
    return replace(formula, covariates=(*lacking, *formula.covariates))


def check_uses(formula: Formula, design: Design) -> None:
    uses = [each.code for each in design.encoder.expressions if "G" in each.columns]
    if uses != ["G"] or any("G" in term.exposures for term in formula.indices):
        raise ValueError(
            "In a scan, G may only multiply an index or a covariate, as in "
            "'y ~ index(a, b) * G + age + G:age'. Take it out of the other terms."
        )


@dataclass(frozen=True)
class Crossed:
    """Their `names` and `values`, (n, q), and the design's covariates that are their `products`."""

    names: tuple[str, ...]
    values: Floats
    products: Bools

    @classmethod
    def of(cls, design: Design) -> "Crossed":
        """The design's G is a placeholder that is never zero."""
        matrices = design.observations.matrices
        terms = design.encoder.covariates.terms
        products = np.array(["G" in term.split(":") for term in terms], dtype=bool)
        names = tuple(
            ":".join(part for part in name.split(":") if part != "G")
            for name, is_product in zip(design.names.covariates, products, strict=True)
            if is_product
        )
        values = matrices.covariates[:, products] / matrices.multipliers[:, 1:]
        return cls(names, values, products)

    def without(self, sample: Sample) -> Sample:
        linear = np.delete(sample.linear, np.flatnonzero(self.products), axis=1)
        return replace(sample, linear=linear, crossed=None)

    def with_genotype(self, matrices: Matrices, genotype: Floats) -> Matrices:
        """Put a genotype, (n,), in the placeholder's place."""
        covariates = matrices.covariates.copy()
        covariates[:, self.products] = scale_rows(self.values, genotype)
        multipliers = np.column_stack([matrices.multipliers[:, 0], genotype])
        return replace(matrices, multipliers=multipliers, covariates=covariates)
