"""Files as people save them give the same data as a clean file."""

import datetime as dt
import io

import numpy as np
import pandas as pd
import pytest

import bayescr as bcr
from bayescr import limits
from bayescr.tables.cells import parse_date

CLEAN = "week,marked,recaptured,unmarked,flow\n1,1234,120,5000,1.5\n2,12,3,,2.25\n3,40,0,7,3\n"
FRAME = pd.read_csv(io.StringIO(CLEAN))
HEADER, BODY = CLEAN.split("\n", 1)

SAME = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-le"),
    "code page": ("Rivière Saône\n" + CLEAN).encode("cp1252"),
    "old line ends": CLEAN.replace("\n", "\r"),
    "semicolons and decimal commas": CLEAN.replace(",", ";").replace(".", ",").replace("1234", "1.234"),
    "declared separator": "sep=;\n" + CLEAN.replace(",", ";"),
    "title, comment, unit, empty and total rows": (
        f'Smolts, 2014\n\n# 5" screw\n{HEADER}\n,(fish),(fish),(fish),m3/s\n,,,,\n{BODY}# done\nTotal,1286,123,5007,\n'
    ),
    "footnote": CLEAN + "Source: field crew\n",
    "case and spacing": " WEEK , Marked (n),re captured,Un-Marked,flow\n" + BODY,
    "field names": "jweek,N1,M2,U2,flow\n" + BODY,
    "reordered": FRAME[FRAME.columns[::-1]].to_csv(index=False),
    "R's write.csv": FRAME.to_csv(na_rep="NA", quoting=2),
    "R's write.table": FRAME.to_csv(sep=" ", na_rep="NA", index_label=False),
    "written counts": CLEAN.replace("1234", '"1,234"').replace(",12,", ",12.0,").replace("5000", "5e3"),
}


@pytest.mark.parametrize("name", SAME)
def test_same_as_clean(name, write):
    pd.testing.assert_frame_equal(
        bcr.read_trap(write(SAME[name])).to_frame(), bcr.read_trap(FRAME).to_frame()
    )


@pytest.mark.parametrize(
    ("page", "sites"),
    [
        ("cp1252", ["Þórður", "Saône"]),
        ("cp1251", ["Самка", "Самец"]),
        ("cp874", ["เพศเมีย", "เพศผู้"]),
        ("cp932", ["メス", "オス"]),
    ],
)
def test_code_pages_keep_their_letters(page, sites, write):
    text = "ch,group\n" + "".join(f"{i % 31 + 1:05b},{sites[i % 2]}\n" for i in range(300))
    assert set(bcr.read_histories(write(text.encode(page))).to_frame()["group"]) == set(sites)


def test_labels_that_differ_stay_apart_in_a_misjudged_code_page(write):
    data = bcr.read_histories(write(b"ch,group\n101,a\x81\n110,a\x8d\n"))
    assert data.to_frame()["group"].nunique() == 2


def test_skipped_rows_are_reported(write):
    notes = " ".join(bcr.read_trap(write(SAME["title, comment, unit, empty and total rows"])).notes)
    for expected in ["title rows: 1 and 3", "unit row: 5", "comment row: 10", "total row: 11"]:
        assert expected in notes


WIDE = "id,2001,2002,2003\n"


@pytest.mark.parametrize(
    ("reader", "first", "others"),
    [
        (bcr.read_states, "A1,A,B,A", "A2,B,0,A\nA3,0,A,B\nA4,A,0,B"),
        (bcr.read_states, "A1,C,C,C", "A2,B,0,A\nA3,0,A,B\nA4,A,0,B"),
        (bcr.read_states, "Ann,north,south,north", "Bo,south,0,0\nCy,0,north,0\nDi,0,0,south"),
        (bcr.read_histories, "Ann,Y,Y,Y", "Bo,0,Y,0\nCy,0,0,Y\nDi,Y,0,0"),
    ],
)
def test_an_animal_that_was_never_missed_is_not_taken_for_units(reader, first, others, write):
    data = reader(write(f"{WIDE}{first}\n{others}\n"))
    assert data.frequency.sum() == 4
    assert not any("Skipped" in note for note in data.notes)


@pytest.mark.parametrize(
    ("rows", "number"),
    [
        ("Ann,x,x,x\nBo,0,1,0", 2),
        ("Ann,1,1,0\nSum,1,1,0", 3),
        ("Total Eclipse,0,1,0\nAnn,1,1,0", 2),
        ("Ann,1,1,0\n# 2,0,1,0", 3),
    ],
)
def test_a_skipped_row_that_may_be_data_is_a_warning(rows, number, write):
    with pytest.warns(bcr.BayescrWarning, match=f"Skipped 1 row of .* that may be data: {number}\\."):
        data = bcr.read_histories(write(f"{WIDE}{rows}\nCy,0,0,1\nDi,1,0,0\n"))
    assert data.frequency.sum() == 3


def test_a_state_called_sum_is_not_lost_quietly(write):
    with pytest.warns(bcr.BayescrWarning, match="may be data: 4 and 5.*change that word"):
        bcr.read_states(write(f"{WIDE}1,win,sum,0\n2,0,sum,win\n3,sum,win,0\n4,sum,0,win\n5,win,win,0\n"))


def test_units_and_totals_that_add_up_need_no_warning(write):
    data = bcr.read_trap(
        write(
            "year,week,marked,recaptured,unmarked\n,,fish,fish,fish\n2001,1,10,1,5\n2001,2,10,2,7\n"
            "2001,Total,20,3,12\n2002,1,30,4,9\n2002,2,10,2,8\n2002,Total,40,6,17\nGrand total,,60,9,29\n"
        )
    )
    assert data.to_frame()["unmarked"].tolist() == [5, 7, 9, 8]
    assert not data.warnings


def test_workbooks(tmp_path):
    path = tmp_path / "book.xlsx"
    with pd.ExcelWriter(path) as book:
        pd.DataFrame({"About": ["Trap notes"]}).to_excel(book, sheet_name="Notes")
        FRAME.to_excel(book, sheet_name="2014", startrow=2, startcol=1, index=False)
    pd.testing.assert_frame_equal(bcr.read_trap(path).to_frame(), bcr.read_trap(FRAME).to_frame())
    with pd.ExcelWriter(path, mode="a") as book:
        FRAME.assign(marked=2000).to_excel(book, sheet_name="2015", index=False)
    with pytest.raises(bcr.InputError, match=r"'2014' and '2015'.*`sheet`"):
        bcr.read_trap(path)
    assert bcr.read_trap(path, sheet=2015).marked.sum() == 6000
    path.write_bytes(path.read_bytes()[:500])
    with pytest.raises(bcr.InputError, match="damaged"):
        bcr.read_trap(path)


@pytest.mark.parametrize(
    "text",
    ["2015-04-23", "2015/4/23", "23.04.2015", "4/23/15", "23-Apr-15", "April 23rd, 2015", "Thu, 23 Apr 2015",
     "20150423", "42117", "42117.5", "2015-04-23T06:30:00Z", "4/23/2015 6:30 PM"],
)  # fmt: skip
def test_date_spellings(text):
    assert {parse_date(text, True), parse_date(text, False)} - {None} == {dt.date(2015, 4, 23)}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("week;n;m;u\n1;1.234;3;40\n", "row 2.*`decimal`"),
        ("week;n;m;u\n1;12,000;3;40\n", "row 2.*`decimal`"),
        ("date,n,m,u\n03/04/2015,9,1,5\n04/04/2015,9,1,5\n", "row 2.*`day_first`"),
        ("date,n,m,u\n2015-04-03,9,1,5\n20145-04-04,9,1,5\n", "row 3.*20145"),
        ("year,week,n,m,u\n2014,1,9,1,5\n20145,2,9,1,5\n", "row 3.*20145"),
        ("week,n,m,u\n1,9,1,5\n2,9,1,5\n2000000000,9,1,5\n", "row 4.*typing error"),
        ("week,n,marked,m,u\n1,9,9,1,5\n", "'n' and 'marked'.*`columns`"),
        ("week,n,m,u\n1,9,1,5\n2,1,234,1,5\n", "row 3.*stray"),
        ("week,n,m,u\n1,9,1,5\n2,9,1\n", "row 3.*lost"),
        ('week,n,m,u,note\n1,9,1,5,"a\n2,9,1,5,b\n', "line 2.*never closed"),
        ("week,n,m,u,crew\n1,9,1,5,Zoë Müller\n".encode() + b"2,9,1,5,Zo\xeb\n", "line 3.*not UTF-8"),
        (b"\x89PNG\r\n\x00\x00\x01\x02" * 9, "neither text nor a workbook"),
    ],
)
def test_ambiguous_or_broken_files_name_the_cause(content, message, write):
    with pytest.raises(bcr.InputError, match=message):
        bcr.read_trap(write(content))


def test_options_settle_ambiguity(write):
    assert bcr.read_trap(write("week;n;m;u\n1;1.234;3;40\n"), decimal=",").marked.item() == 1234
    daily = write("date,n,m,u\n03/04/2015,9,1,5\n04/04/2015,9,1,5\n")
    assert bcr.read_trap(daily, day_first=True).strata == (14,)


def test_a_huge_file_is_refused(write, monkeypatch):
    monkeypatch.setattr(limits, "FILE_BYTES", 20)
    with pytest.raises(bcr.InputError, match="larger than the limit"):
        bcr.read_trap(write(CLEAN))


def test_a_frame_may_have_its_strata_as_index():
    np.testing.assert_array_equal(bcr.read_trap(FRAME.set_index("week")).marked, [[1234, 12, 40]])
