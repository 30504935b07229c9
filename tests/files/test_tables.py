import datetime
import sys

import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fvicm_sm import read_table
from fvicm_sm._design.dates import read_dates

TABLE = pd.DataFrame(
    {
        "id": ["007", "008", "010"],
        "y": [0.0, np.nan, -2.5],
        "site": ["east", None, "Köln"],
        "seen": pd.to_datetime(["2020-01-13", None, "2020-04-12"]),
    }
)
WRITERS = {
    "dta": pyreadstat.write_dta,
    "sav": pyreadstat.write_sav,
    "xpt": pyreadstat.write_xport,
    "xlsx": lambda table, path: table.to_excel(path, index=False, startrow=2),
    "parquet": lambda table, path: table.set_index("id").to_parquet(path),
}


@pytest.mark.parametrize("kind", WRITERS)
def test_zeros_dates_and_missing_values_are_kept(tmp_path, kind):
    WRITERS[kind](TABLE, str(path := tmp_path / f"data.{kind}"))
    table = read_table(path)
    assert list(table) == list(TABLE)
    for name, values in TABLE.items():
        assert list(table[name].dropna()) == list(values.dropna())
        assert list(table[name].isna()) == list(values.isna())
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 3 // 4 + 1])
    with pytest.raises(ValueError, match=f"{path.name}', which is cut short"):
        read_table(path)


@pytest.mark.parametrize("kind", ["dta", "sav"])
def test_labels_and_declared_missing_values(tmp_path, kind):
    table = pd.DataFrame({"arm": [2, 1, 99, 2], "pain": [0, 3, 10, 7]}, dtype="int8")
    labels = {"arm": {1: "placebo", 2: "drug"}, "pain": {0: "none", 10: "worst"}}
    path = tmp_path / f"data.{kind}"
    if kind == "sav":
        pyreadstat.write_sav(
            table, str(path), variable_value_labels=labels, missing_ranges={"arm": [99]}
        )
    else:
        table.to_stata(path, write_index=False, value_labels=labels, version=117)
        # In a byte, Stata stores .a as 102.
        path.write_bytes(path.read_bytes().replace(bytes([99, 10]), bytes([102, 10])))
    found = read_table(tmp_path / f"data.{kind}")
    assert list(found["arm"].cat.categories) == ["placebo", "drug"]
    assert list(found["arm"].cat.codes) == [1, 0, -1, 1]
    assert list(found["pain"]) == [0, 3, 10, 7]


def test_a_workbooks_title_typed_numbers_and_further_sheets(tmp_path):
    book = openpyxl.Workbook()
    for row in (["Trial 7"], ["id", "y", "ok"], [1, "2.5", True], [2, "NA", False], [3, 4, None]):
        book.active.append(row)
    book.copy_worksheet(book.active)
    book.save(tmp_path / "data.xlsx")
    with pytest.warns(UserWarning, match="2 sheets"):
        table = read_table(tmp_path / "data.xlsx")
    assert table.astype(float).fillna(-1).to_numpy().tolist() == [
        [1, 2.5, 1],
        [2, -1, 0],
        [3, 4, -1],
    ]


def test_text_keeps_its_zeros(tmp_path):
    (tmp_path / "data.csv").write_text("id;y\n007;0,5\n12;0\n")
    assert read_table(tmp_path / "data.csv").to_dict("list") == {"id": ["007", "12"], "y": [0.5, 0]}


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.rds", b"X\n\x00\x00\x00\x03", "R data file"),
        ("a.feather", b"ARROW1", "Feather"),
        ("a.txt", b"##fileformat=VCFv4.2\n", "holds genotypes, in the format of VCF"),
        ("a.bgen", b"\x14\x00\x00\x00", "holds genotypes, in the format of BGEN"),
        ("a.csv.gz", b"\x1f\x8b\x08\x00\x00", "cut short"),
    ],
)
def test_other_formats_are_named(tmp_path, name, content, message):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(ValueError, match=message):
        read_table(tmp_path / name)


def test_a_missing_reader_gives_its_command(tmp_path, monkeypatch):
    WRITERS["xlsx"](TABLE, tmp_path / "data.xlsx")
    monkeypatch.setitem(sys.modules, "python_calamine", None)
    with pytest.raises(ImportError, match="pip install python-calamine$"):
        read_table(tmp_path / "data.xlsx")


SPELLINGS = (
    *("%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%Y/%m/%d"),
    *("%d %b %Y", "%d%b%Y", "%B %d, %Y", "%d-%b-%y"),
    *("%d/%m/%y", "%A, %d %B %Y", "%d/%m/%Y %H:%M", "%m/%d/%Y %I:%M:%S %p", "%Y-%m-%d"),
)


@pytest.mark.parametrize("spelling", SPELLINGS)
@given(st.lists(st.dates(datetime.date(1980, 1, 1), datetime.date(2060, 1, 1)), max_size=8))
def test_dates_are_read_where_one_reading_fits(spelling, dates):
    dates = pd.Series(pd.to_datetime([*dates, datetime.date(2020, 1, 13)]))
    assert list(read_dates(dates.dt.strftime(spelling)).dt.date) == list(dates.dt.date)


def test_dates_with_two_readings_are_refused_with_both():
    with pytest.raises(ValueError, match="'01/02/2020' is 01 February 2020 or 02 January 2020"):
        read_dates(pd.Series(["01/02/2020", "02/01/2020"], name="day"))
    with pytest.raises(ValueError, match="'01/14/2020'.*no clear order"):
        read_dates(pd.Series(["13/01/2020", "15/01/2020", "01/14/2020"], name="day"))
