import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from fvicm_sm.exceptions import DataWarning
from tests.helpers import run_scan
from tests.scan.helpers import P_VALUES, write_bed


@pytest.fixture
def check(data, genotypes):
    expected = run_scan(data, genotypes)

    def check(source, label, rows=data, **options):
        table = run_scan(rows, source, **options)
        assert list(table["variant"]) == list(genotypes)
        assert_allclose(table[P_VALUES], expected[P_VALUES], rtol=1e-6)
        assert table.attrs["matched_on"] == label

    return check


@pytest.mark.parametrize("name", ["IID", "ID", "sample_id", "line"])
def test_a_column_of_ids_beats_the_numbers_of_the_rows(check, genotypes, tmp_path, name):
    frame, label = genotypes.rename_axis(name).reset_index(), f"the column '{name}'"
    check(frame, label)
    check(frame[[*genotypes, name]], label)
    frame.set_axis(frame.index + 1).to_csv(tmp_path / "r.csv")  # as R's write.csv does
    check(tmp_path / "r.csv", label)
    check(pd.read_csv(tmp_path / "r.csv"), label)
    frame.to_csv(tmp_path / "r.txt", sep=" ", index_label=False, na_rep="NA")  # and write.table
    check(tmp_path / "r.txt", label)
    frame.to_parquet(tmp_path / "g.parquet")
    check(tmp_path / "g.parquet", label)


def test_row_numbers_are_ids_only_if_nothing_speaks_against_it(check, data, genotypes):
    bare = genotypes.sort_index().reset_index(drop=True)
    check(bare, "the index", data.assign(id=data["id"] - 1))
    for frame, message in (
        (bare, "every subject would shift by one"),
        (bare.assign(IID=bare.index + 1001), "'1001'.* in the column 'IID'"),
        (genotypes.rename_axis(None).assign(tube=range(1, 301)), "both .*'tube' and the index"),
    ):
        with pytest.raises(ValueError, match=message):
            run_scan(data, frame)
    with pytest.warns(DataWarning) as caught:
        run_scan(data.query("id < 290"), bare)
    assert "not quite the data's ids" in str(caught[0].message)


def test_a_raw_file_is_matched_on_iid_and_gives_the_beds_table(check, genotypes, tmp_path, plink2):
    write_bed(tmp_path / "one.bed", genotypes)
    lines = [f"{at + 1} {each} 0 0 {1 + at % 2} -9" for at, each in enumerate(genotypes.index)]
    (tmp_path / "one.fam").write_text("\n".join(lines))
    plink2("--bfile one --export A --out one")
    check(tmp_path / "one.raw", "the column 'IID'")


def test_ids_that_repeat_across_families(check, data, genotypes, tmp_path, plink2):
    bed = write_bed(tmp_path / "one.bed", genotypes)
    lines = [f"F{each // 4} {1 + each % 4} 0 0 0 -9\n" for each in genotypes.index]
    bed.with_suffix(".fam").write_text("".join(lines))
    pairs = data.assign(FID="F" + (data["id"] // 4).astype(str), IID=1 + data["id"] % 4)
    for groups in (["FID", "IID"], "IID"):
        check(bed, "FID and IID", pairs, groups=groups)
    with pytest.raises(ValueError, match="duplicate ids.*Match on FID and IID"):
        run_scan(pairs.drop(columns="FID"), bed, groups="IID")
    plink2("--bfile one --export vcf --out one")
    check(tmp_path / "one.vcf", "the sample ids", pairs, groups=["FID", "IID"])
    plink2("--bfile one --make-rel --out k")
    table = run_scan(pairs, bed, groups=["FID", "IID"], kinship=tmp_path / "k.rel")
    assert table["p_effect"].notna().all()


def test_a_repeat_that_the_data_never_uses_is_no_matter(data, genotypes, tmp_path, plink2):
    strangers = pd.DataFrame(np.ones((2, 40)), ["x", "x"], genotypes.columns)
    bed = write_bed(tmp_path / "one.bed", pd.concat([strangers, genotypes]))
    with pytest.warns(DataWarning, match="2 with genotypes are not in the data.*matched on IID"):
        assert_allclose(run_scan(data, bed)[P_VALUES], run_scan(data, genotypes)[P_VALUES])


def test_ids_that_plink2_pasted_together(check, genotypes, tmp_path, plink2):
    write_bed(tmp_path / "one.bed", genotypes)
    plink2("--bfile one --export vcf --out one")
    check(tmp_path / "one.vcf", "the sample ids, after the first '_'")
    plink2("--bfile one --export bgen-1.2 --out one")
    check(tmp_path / "one.bgen", "ID_2 of the .sample file")
