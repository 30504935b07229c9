"""P-values and effect sizes for many variants, in passes that cost more and are needed less.

1. Two matrix products give every variant its effect sizes and pooled score tests.
2. A test whose p-value might be small gets its exact tail.
3. A variant with a clear and large effect gets a GEE of its own.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fvicm_sm._engine.algebra.linalg import consecutive, long_product
from fvicm_sm._scan.screen import triangles
from fvicm_sm._scan.screen.dosages import Dosages, chunks
from fvicm_sm._scan.screen.large_effects import LargeEffects
from fvicm_sm._scan.screen.pvalues import Test, Tests, cauchy
from fvicm_sm._scan.screen.relatives import Probes, Relatives, Scores, Spread
from fvicm_sm._scan.screen.sizes import Sizes
from fvicm_sm._scan.screen.tails import Standard, Tail, log_sizes
from fvicm_sm._typing import Bools, Floats, Ints

# With fewer subjects, single precision saves no time.
_MANY_SUBJECTS = 1000
# A test gets its exact tail if its first pass is under this, or if the scores' size grows with
# the genotype by this z-score.
_MIGHT_BE_SMALL = 0.05
_UNEQUAL_SPREAD = 2.5
_HAS_MAIN_EFFECT = 1e-3
_IS_CLEAR = 1e-4


@dataclass(frozen=True)
class Findings:
    """For the `variants` that could be tested: `pvalues`, `estimates` and their `covariance`.

    `is_rough` marks a large effect whose own GEE failed, so that its estimates are one step's.
    """

    variants: Ints
    pvalues: Floats
    estimates: Floats
    covariance: Floats
    is_rough: Bools


@dataclass(frozen=True)
class _Sums:
    """The first pass. `totals` are the tested columns', for genotypes scaled to a variance of 1."""

    variants: Ints
    variance: Floats
    totals: Floats
    line_totals: Floats
    spectra: Floats
    growth: Floats
    information: Floats
    own: Floats


@dataclass(frozen=True)
class _Blocks:
    """Named blocks of columns in one `matrix`, so that one product serves them all."""

    matrix: Floats
    places: dict[str, slice]

    @classmethod
    def of(cls, precision: Any, **blocks: Floats) -> "_Blocks":
        places = consecutive(each.size // len(each) for each in blocks.values())
        matrix = np.ascontiguousarray(np.column_stack(list(blocks.values())), precision)
        return cls(matrix, dict(zip(blocks, places, strict=True)))

    def named(self, products: Floats) -> dict[str, Floats]:
        return {name: products[:, place] for name, place in self.places.items()}


@dataclass(frozen=True)
class Screen:
    """What is shared by the variants that have one kinship.

    Subjects are in the genotypes' order: `order`, (N,), has the design's number of each. The
    genotypes multiply `linear`, and their squares multiply `quadratic`.
    """

    large: LargeEffects
    order: Ints
    background: Floats
    probes: Probes
    tested: Scores
    estimated: Scores
    tests: Tests
    sizes: Sizes
    overlaps: Floats
    linear: _Blocks
    quadratic: _Blocks

    @classmethod
    def of(cls, large: LargeEffects, relatives: Relatives, order: Ints) -> "Screen":
        baseline = large.baseline
        precision = np.float32 if len(order) >= _MANY_SUBJECTS else np.float64
        tested, estimated = (
            replace(scores, values=scores.values[order])
            for scores in map(relatives.scores, (baseline.tested, baseline.estimated))
        )
        tests, axes = Tests.of(baseline, tested, precision), estimated.axes
        sizes = Sizes.of(baseline, estimated)
        vectors = relatives.probes.vectors[order]
        return cls(
            large,
            order,
            np.ascontiguousarray(baseline.background[order], precision),
            replace(relatives.probes, vectors=np.empty(0)),
            tested,
            estimated,
            tests,
            sizes,
            np.ascontiguousarray(baseline.overlaps[order] @ tested.axes, precision),
            _Blocks.of(precision, tested=tested.values, estimated=estimated.values, probes=vectors),
            _Blocks.of(
                precision,
                count=np.ones(len(order)),
                log_sizes=tests.log_sizes,
                information=triangles.pack(axes.T @ baseline.information[order] @ axes),
                own=np.square(baseline.estimated.scores[order] @ axes @ sizes.pull.T),
            ),
        )

    @property
    def precision(self) -> Any:
        return self.background.dtype

    def __call__(self, dosages: Dosages, variants: Ints) -> Findings:
        sums = self._first_pass(dosages, variants)
        spread, line_spread = (each.spread(sums.spectra) for each in (self.tested, self.estimated))
        effect = np.column_stack([self._test(t, dosages, sums, spread) for t in self.tests.effect])
        self._stop_leaks(np.flatnonzero(effect[:, 0] < _HAS_MAIN_EFFECT), dosages, sums, spread)
        interaction = np.column_stack(
            [self._test(test, dosages, sums, spread) for test in self.tests.interaction]
        )
        steps = triangles.solve(sums.information, sums.line_totals / line_spread.ratios)

        main, overall = effect[:, 0], cauchy(effect)
        is_clear = np.minimum(main, overall) < _IS_CLEAR
        is_rough = np.zeros(len(steps), dtype=bool)
        for at in np.flatnonzero(is_clear & self.large.is_large(steps)).tolist():
            genotype = self._adjusted(dosages, sums.variants[[at]])
            if main[at] < _IS_CLEAR and self.large.is_large(steps[[at], :1])[0]:
                interaction[at] = self._interaction_given_main(genotype, spread.take([at]))
            is_rough[at] = not self._iterate(genotype[0], at, steps, sums)
        return Findings(
            sums.variants,
            np.column_stack([main, overall, cauchy(interaction)]),
            steps @ self.sizes.units.T,
            self.sizes.covariance(sums.information, sums.own, line_spread),
            is_rough,
        )

    def _adjusted(self, dosages: Dosages, variants: Ints) -> Floats:
        """Remove from each variant its mean, and what ancestry and the like explain."""
        genotypes = dosages.centred(variants, self.precision)
        if self.background.shape[1] > 1:
            genotypes -= long_product(genotypes, self.background) @ self.background.T
        return genotypes

    def _first_pass(self, dosages: Dosages, variants: Ints) -> _Sums:
        """Leave out the variants that the covariates determine."""
        products = []
        for some in chunks(variants, len(self.order)):
            genotypes = self._adjusted(dosages, some)
            first = long_product(genotypes, self.linear.matrix)
            squares = np.square(genotypes, out=genotypes)
            products.append((first, long_product(squares, self.quadratic.matrix)))
        first, second = map(np.concatenate, zip(*products, strict=True))
        varies = self.quadratic.named(second)["count"][:, 0] > 1e-6
        linear = self.linear.named(first[varies].astype(float))
        quadratic = self.quadratic.named(second[varies])
        variance = quadratic["count"][:, 0].astype(float) / len(self.order)
        # In Hardy-Weinberg equilibrium, the kurtosis is one over the variance.
        growth = quadratic["log_sizes"][:, 0] / variance / np.sqrt(np.maximum(1 / variance - 1, 1))
        return _Sums(
            variants=variants[varies],
            variance=variance,
            totals=linear["tested"] / np.sqrt(variance)[:, None],
            line_totals=linear["estimated"],
            spectra=self.probes.spectra(linear["probes"]),
            growth=growth,
            information=triangles.unpack(quadratic["information"]),
            own=quadratic["own"].astype(float),
        )

    def _test(self, test: Test, dosages: Dosages, sums: _Sums, spread: Spread) -> Floats:
        pvalues = test.first_pass(sums.totals, spread)
        wanted = np.flatnonzero((pvalues < _MIGHT_BE_SMALL) | (sums.growth > _UNEQUAL_SPREAD))
        # Rare variants need the most work, and it is quicker done together.
        for rows in chunks(wanted[np.argsort(sums.variance[wanted])], len(self.order)):
            genotypes = Standard.of(self._adjusted(dosages, sums.variants[rows]))
            pvalues[rows] = test.exact(genotypes, sums.totals[rows], spread.take(rows))
        return pvalues

    def _stop_leaks(self, leaky: Ints, dosages: Dosages, sums: _Sums, spread: Spread) -> None:
        """Take a main effect out of the other totals, which it enters if G goes with exposures."""
        for rows in chunks(leaky, len(self.order)):
            squares = np.square(self._adjusted(dosages, sums.variants[rows]))
            leaks = squares @ self.overlaps * spread.ratios[rows]
            sums.totals[rows, 1:] -= sums.totals[rows, :1] * leaks[:, 1:] / leaks[:, :1]

    def in_design_order(self, genotype: Floats) -> Floats:
        values = np.empty(len(genotype))
        values[self.order] = genotype
        return values

    def _interaction_given_main(self, genotype: Floats, spread: Spread) -> list[float]:
        """Test one variant, (1, N), on the residuals of a fit that has its main effect."""
        refitted = self.large.scores_given_main(self.in_design_order(genotype[0]))
        change = (refitted - self.large.baseline.tested.scores)[self.order] @ self.tested.axes
        scores, standard = self.tested.values + change * spread.ratios, Standard.of(genotype)
        totals, sizes = standard.values @ scores, log_sizes(scores).astype(self.precision)
        pvalues = []
        for test in self.tests.interaction:
            tail = Tail.of(scores[:, test.columns], sizes, test.tail.has_events, test.tail.main)
            pvalues.append(test.exact(standard, totals, spread, tail)[0])
        return pvalues

    def _iterate(self, genotype: Floats, at: int, steps: Floats, sums: _Sums) -> bool:
        """Put the GEE's results in the place of one step's, and tell whether it had any."""
        genotype, axes = self.in_design_order(genotype), self.estimated.axes
        if (fitted := self.large.estimate(genotype)) is None:
            return False
        coefficients, information, scores = fitted
        # The GEE knows no kinship, so only what it adds to its own first step carries over.
        plain = genotype @ self.large.baseline.estimated.scores @ axes
        steps[at] += coefficients @ axes - np.linalg.solve(sums.information[at], plain)
        sums.information[at] = axes.T @ information @ axes
        sums.own[at] = np.sum(np.square(scores @ axes @ self.sizes.pull.T), axis=0)
        return True
