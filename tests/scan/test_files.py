import json
import os
import shutil
import signal
import subprocess
import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from bed_reader import to_bed
from distributed import Client, LocalCluster
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

from fvicm_sm import read_scan
from fvicm_sm._files import scan_output
from fvicm_sm.exceptions import DataWarning
from tests.helpers import run_scan

NUMBERS = ["n", "maf", "effect_allele_freq", "p_effect", "p_interaction"]


def write_bed(path, genotypes):
    count = genotypes.shape[1]
    properties = {
        "fid": ["family"] * len(genotypes),
        "iid": genotypes.index.astype(str),
        "sid": genotypes.columns.astype(str),
        "chromosome": ["1"] * count,
        "bp_position": np.arange(1, count + 1),
        "allele_1": ["T"] * count,
        "allele_2": ["C"] * count,
    }
    to_bed(path, np.array(genotypes, dtype=float), properties)
    return path


@pytest.fixture
def plink2(tmp_path):
    if not shutil.which("plink2"):
        pytest.skip("plink2 is not installed")
    return lambda command: subprocess.run(
        ["plink2", "--memory", "1000", *command.split()],
        cwd=tmp_path,
        check=True,
        capture_output=True,
    )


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


def test_guarded_refits_never_follow_joint_ones(data, genotypes, tmp_path):
    path, options = tmp_path / "scan.csv", {"block_size": 8, "refit_below": 1e-6, "n_draws": 99}
    whole = run_scan(data, genotypes, output=path, **options)
    record = json.loads(scan_output.record_path(path).read_text())
    del record["refits"]
    scan_output.record_path(path).write_text(json.dumps(record))
    assert_frame_equal(run_scan(data, genotypes, output=path, **options), whole)

    first_block = b"".join(path.read_bytes().splitlines(keepends=True)[:9])
    path.write_bytes(first_block)
    record |= {"rows": 8, "bytes": len(first_block)}
    scan_output.record_path(path).write_text(json.dumps(record))
    with pytest.raises(ValueError, match="refits were joint fits"):
        run_scan(data, genotypes, output=path, **options)
    assert path.read_bytes() == first_block


def test_a_killed_scan_resumes_to_the_same_table(data, genotypes, tmp_path, monkeypatch):
    genotypes = genotypes.rename(
        columns={"rs1": "=1+1", "rs2": "NA", "rs3": "007", "rs4": "'é,\"x"}
    )
    path, options = tmp_path / "scan.csv", {"block_size": 8, "refit_below": 1e-6, "n_draws": 99}
    blocks, write = [], scan_output.write_csv

    def die_in_the_third_block(block, file, header):
        blocks.append(block["variant"].iloc[0])
        if len(blocks) == 3:
            file.write("rs16,half a li")
            raise KeyboardInterrupt
        write(block, file, header)

    monkeypatch.setattr(scan_output, "write_csv", die_in_the_third_block)
    with pytest.raises(KeyboardInterrupt):
        run_scan(data, genotypes, output=path, **options)
    with pytest.warns(DataWarning, match="16 of 40"):
        assert len(read_scan(path)) == 16
    before = path.read_bytes()
    for other in (
        {"data": data.assign(y=data["y"].mask(data.index == 0, 0)), "genotypes": genotypes},
        {"data": data, "genotypes": genotypes.assign(rs39=genotypes["rs38"])},
        {"data": data, "genotypes": genotypes, "cov_struct": "independence"},
    ):
        with pytest.raises(ValueError, match="other data, genotypes or options"):
            run_scan(**other, output=path, **options)
    assert path.read_bytes() == before

    assert_frame_equal(
        run_scan(data, genotypes, output=path, **options),
        run_scan(data, genotypes, **options),
        check_exact=True,
    )
    assert blocks == ["rs0", "rs8", "rs16", "rs16", "rs24", "rs32"]
    assert "\n'=1+1," in path.read_text(encoding="utf-8")


def test_other_files_are_not_overwritten_unasked(data, genotypes, tmp_path):
    (path := tmp_path / "notes.csv").write_text("mine")
    with pytest.raises(FileExistsError):
        run_scan(data, genotypes, output=path)
    assert path.read_text() == "mine"
    assert len(run_scan(data, genotypes, output=path, overwrite=True)) == 40


@pytest.mark.parametrize("version", range(1, scan_output.FORMAT_VERSION + 1))
def test_output_of_every_format_opens(version):
    """The files in saved/ were written by their own release. Never write them again."""
    table = read_scan(Path(__file__).parent / "saved" / f"format{version}.csv")
    assert list(table["variant"]) == ["rs0", "-rs1", "fixed"]
    assert list(table["status"]) == ["ok", "ok", "monomorphic"]
    assert table["p_linearity"][0] == 0.01
    assert table.attrs["n_subjects"] == 200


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


@pytest.mark.filterwarnings("ignore")
def test_a_cluster_gives_the_same_table_though_a_worker_is_lost(
    data, genotypes, tmp_path, monkeypatch
):
    bed, options = (
        write_bed(tmp_path / "one.bed", genotypes),
        {"block_size": 2, "refit_below": 1e-6, "n_draws": 99},
    )
    local = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "n_workers": 2,
        "threads_per_worker": 1,
    }
    with LocalCluster(**local) as cluster, Client(cluster) as client:
        assert_frame_equal(
            run_scan(data, genotypes, client=client, **options),
            run_scan(data, genotypes, **options),
        )
        before, append = set(client.run(os.getpid).values()), scan_output.ScanFile.append

        def lose_a_worker(file, block):
            if file.rows_done == 4:
                os.kill(min(before), signal.SIGKILL)
            append(file, block)

        monkeypatch.setattr(scan_output.ScanFile, "append", lose_a_worker)
        table = run_scan(data, bed, client=client, output=tmp_path / "scan.csv", **options)
        assert min(before) not in client.run(os.getpid).values()
    assert_frame_equal(table, run_scan(data, bed, **options))
