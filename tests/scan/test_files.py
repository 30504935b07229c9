import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from tests.helpers import run_scan
from tests.scan.helpers import write_bed

NUMBERS = ["n", "maf", "effect_allele_freq", "p_effect", "p_interaction"]


def test_every_format_gives_the_same_table_and_plinks_allele(data, genotypes, tmp_path, plink2):
    expected = run_scan(data, genotypes)
    write_bed(tmp_path / "one.bed", genotypes)
    genotypes.to_csv(tmp_path / "text.tsv.gz", sep="\t", na_rep="NA")
    plink2("--bfile one --make-pgen --freq --out two")
    frequencies = pd.read_csv(tmp_path / "two.afreq", sep="\t")
    for name in ("text.tsv.gz", "one.bed", "one", "two.pgen", "two"):
        table = run_scan(data, tmp_path / name, block_size=16)
        assert list(table["variant"]) == list(expected["variant"])
        assert_allclose(table[NUMBERS], expected[NUMBERS], rtol=1e-8)
        if "text" not in name:
            assert list(table["effect_allele"]) == list(frequencies["ALT"])
            assert_allclose(table["effect_allele_freq"], frequencies["ALT_FREQS"], atol=1e-6)
            assert list(table["pos"]) == list(range(1, 41))


def test_dosages_and_multiallelic_variants(data, genotypes, tmp_path, plink2):
    dosages = (0.75 * genotypes[["rs0"]] + 0.25).sort_index()

    def scan_vcf(options, *variants):
        lines = [
            ["##fileformat=VCFv4.2"],
            ['##FORMAT=<ID=DS,Number=A,Type=Float,Description="dosage">'],
            ["#CHROM\tPOS\tID\tREF\tALT\tQUAL\tFILTER\tINFO\tFORMAT", *dosages.index],
            *variants,
        ]
        (tmp_path / "in.vcf").write_text(
            "".join("\t".join(map(str, line)) + "\n" for line in lines)
        )
        plink2(f"--vcf in.vcf {options} --make-pgen vzs --out made")
        return run_scan(data, tmp_path / "made.pgen")

    table = scan_vcf("dosage=DS", ["1\t5\trs0\tC\tT\t.\t.\t.\tDS", *dosages["rs0"]])
    assert_allclose(table[NUMBERS], run_scan(data, dosages)[NUMBERS])
    table = scan_vcf(
        "",
        ["1\t6\tthree\tC\tT,G\t.\t.\t.\tGT", *(f"0/{at % 3}" for at in range(300))],
        ["1\t7\ttwo\tC\tT\t.\t.\t.\tGT", *(f"0/{at % 2}" for at in range(300))],
    )
    assert list(table["status"]) == ["multiallelic", "ok"]
    assert table["maf"][1] == 0.25


def test_broken_files(data, genotypes, tmp_path):
    bed = write_bed(tmp_path / "one.bed", genotypes)
    bed.write_bytes(bed.read_bytes()[:-9])
    with pytest.raises(ValueError, match="Cannot read .*one.bed"):
        run_scan(data, bed)
    bed.with_suffix(".fam").unlink()
    with pytest.raises(FileNotFoundError, match="one.fam' is missing"):
        run_scan(data, bed)
    genotypes.assign(rs2="AG").to_csv(tmp_path / "text.csv")
    with pytest.raises(ValueError, match="Line 2 .* 'AG' for the variant 'rs2'"):
        run_scan(data, tmp_path / "text.csv")


def test_memory_does_not_grow_with_the_variants(data, tmp_path):
    peaks = []
    for count in (1000, 8000):
        values = np.random.default_rng(0).binomial(2, 0.3, (300, count))
        bed = write_bed(tmp_path / f"{count}.bed", pd.DataFrame(values, range(1, 301)))
        tracemalloc.start()
        run_scan(data, bed, block_size=500)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    # Holding the genotypes would take 2,400 bytes a variant; the table takes a few hundred.
    assert (peaks[1] - peaks[0]) / 7000 < 500
