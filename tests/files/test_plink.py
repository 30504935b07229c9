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


def test_whatever_plink2_reads_is_read(data, genotypes, tmp_path, plink2):
    bed, expected = write_bed(tmp_path / "one.bed", genotypes), run_scan(data, genotypes)[NUMBERS]
    fam, bim = (bed.with_suffix(end).read_text() for end in (".fam", ".bim"))
    rows = [line.split() for line in bim.splitlines()]

    def check(name):
        assert_allclose((table := run_scan(data, tmp_path / name))[NUMBERS], expected, rtol=1e-8)
        assert table.attrs["matched_on"] == "IID"
        return table

    plink2("--bfile one --make-bpgen --out mixed")
    plink2("--bfile one --make-bed vzs --out packed")
    plink2("--bfile one --make-pgen vzs --out two")
    for name in ("mixed.pgen", "mixed.fam", "packed.bed", "packed.bim.zst", "two.pvar.zst"):
        check(name)
    listed = "".join(f"{each}\tK\xf6ln\tspare\n" for each in genotypes.index)
    (tmp_path / "two.psam").write_text(f"#IID\tTOWN\n{listed}", encoding="latin-1")
    check("two.pgen")
    bed.with_suffix(".fam").write_text(f"#FID IID PAT MAT SEX PHENO1\n{fam}")
    bed.with_suffix(".bim").write_text("".join(f"1 {r[1]} {r[3]}e+05 T C\n" for r in rows))
    assert check("one.bed")["pos"][1] == 200_000

    bed.with_suffix(".bim").write_text(bim.replace("\t2\tT", "\t-2\tT"))
    table = run_scan(data, bed)
    assert "rs1" not in list(table["variant"])
    assert_allclose(table[NUMBERS], expected.drop(1), rtol=1e-8)
