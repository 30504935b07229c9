"""The first pass over the genotypes: two matrix products give all the sums over subjects."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.linalg import get_blas_funcs

from fvicm_sm._engine.algebra.linalg import consecutive, long_product
from fvicm_sm._scan.screen import triangles
from fvicm_sm._scan.screen.dosages import Dosages, chunks
from fvicm_sm._scan.screen.relatives import Probes
from fvicm_sm._typing import Floats, Ints


@dataclass(frozen=True)
class Sums:
    """Sums for some `variants`. `totals` are the tested columns', for genotypes of variance 1.

    `growth` is the z-score of the scores' size growing with the squared genotype.
    """

    variants: Ints
    variance: Floats
    totals: Floats
    line_totals: Floats
    spectra: Floats
    growth: Floats
    information: Floats
    own: Floats


@dataclass(frozen=True)
class Packed:
    """Named blocks of columns in one `matrix`, so that one product serves them all."""

    matrix: Floats
    places: dict[str, slice]

    @classmethod
    def of(cls, precision: Any, **blocks: Floats) -> "Packed":
        places = consecutive(each.size // len(each) for each in blocks.values())
        matrix = np.ascontiguousarray(np.column_stack(list(blocks.values())), precision)
        return cls(matrix, dict(zip(blocks, places, strict=True)))

    def named(self, products: Floats) -> dict[str, Floats]:
        return {name: products[:, place] for name, place in self.places.items()}


@dataclass(frozen=True)
class FirstPass:
    """Genotypes, less the `background`, multiply `linear`. Their squares multiply `quadratic`."""

    background: Floats
    probes: Probes
    linear: Packed
    quadratic: Packed

    @classmethod
    def of(
        cls,
        precision: Any,
        background: Floats,
        probes: Probes,
        *,
        tested: Floats,
        estimated: Floats,
        log_sizes: Floats,
        information: Floats,
        own: Floats,
    ) -> "FirstPass":
        """Each array has a row for each subject, in the genotypes' order."""
        return cls(
            np.ascontiguousarray(background, precision),
            replace(probes, vectors=np.empty(0)),
            Packed.of(precision, tested=tested, estimated=estimated, probes=probes.vectors),
            Packed.of(
                precision,
                count=np.ones(len(tested)),
                log_sizes=log_sizes,
                information=triangles.pack(information),
                own=own,
            ),
        )

    @property
    def precision(self) -> Any:
        return self.background.dtype

    def adjusted(self, dosages: Dosages, variants: Ints) -> Floats:
        """Remove from each variant its mean, and what ancestry and the like explain."""
        genotypes = dosages.centred(variants, self.precision)
        if self.background.shape[1] > 1:
            along = long_product(genotypes, self.background)
            gemm = get_blas_funcs("gemm", [genotypes])
            # Subtracting within BLAS saves two passes over the genotypes.
            return gemm(-1, self.background.T, along.T, 1, genotypes.T, True, overwrite_c=True).T
        return genotypes

    def __call__(self, dosages: Dosages, variants: Ints) -> Sums:
        """Leave out the variants that the covariates determine."""
        products = []
        n_subjects = len(self.background)
        for some in chunks(variants, n_subjects):
            genotypes = self.adjusted(dosages, some)
            first = long_product(genotypes, self.linear.matrix)
            squares = np.square(genotypes, out=genotypes)
            products.append((first, long_product(squares, self.quadratic.matrix)))
        first, second = map(np.concatenate, zip(*products, strict=True))
        varies = self.quadratic.named(second)["count"][:, 0] > 1e-6
        linear = self.linear.named(first[varies].astype(float))
        quadratic = self.quadratic.named(second[varies])
        variance = quadratic["count"][:, 0].astype(float) / n_subjects
        # In Hardy-Weinberg equilibrium, the kurtosis is one over the variance.
        growth = quadratic["log_sizes"][:, 0] / variance / np.sqrt(np.maximum(1 / variance - 1, 1))
        return Sums(
            variants=variants[varies],
            variance=variance,
            totals=linear["tested"] / np.sqrt(variance)[:, None],
            line_totals=linear["estimated"],
            spectra=self.probes.spectra(linear["probes"]),
            growth=growth,
            information=triangles.unpack(quadratic["information"]),
            own=quadratic["own"].astype(float),
        )
