"""Multistate files in every layout, and tags written as signs."""

import json

import numpy as np
import pandas as pd
import pytest

import bayescr as bcr
from bayescr.cli import main

HISTORIES = ["NNSN", "N0S0", "0SSN", "SN00", "00NS", "N000", "0S0S"]
CELLS = pd.DataFrame(map(list, HISTORIES), columns=[2001, 2002, 2003, 2004])
SITES = {"N": "north", "S": "south"}
LONG = CELLS.reset_index(names="id").melt("id", var_name="year", value_name="site").query("site != '0'")
FILES = {
    "inp": "/* two sites */\n" + "".join(f"{h} 1;\n" for h in HISTORIES),
    "RMark": "".join(f"{h} 1\n" for h in HISTORIES),
    "E-SURGE": "H: S:\n" + "".join(f"{h} 1\n" for h in HISTORIES),
    "digits": "".join(f"{h.replace('N', '3').replace('S', '7')} 1;\n" for h in HISTORIES),
    "strings": "ch\n" + "\n".join(HISTORIES),
    "names": pd.DataFrame({"ch": CELLS.replace(SITES).agg(",".join, axis=1)}).to_csv(index=False),
    "wide": CELLS.to_csv(index_label="id"),
    "wide names": CELLS.replace(SITES | {"0": ""}).add_prefix("occ").to_csv(index_label="id", sep=";"),
    "long": LONG.replace(SITES).to_csv(index=False),
    "dated": LONG.assign(date=LONG["year"].astype(str) + "-06-01").drop(columns="year").to_csv(index=False),
}


@pytest.mark.parametrize("layout", FILES)
def test_every_layout_gives_the_same_histories(layout, write):
    data = bcr.read_states(write(FILES[layout]))
    expected = CELLS.map("0NS".index).to_numpy().tolist()
    assert sorted(data.captures.tolist()) == sorted(expected)
    assert sorted(bcr.read_states(data.to_frame()).captures.tolist()) == sorted(expected)
    assert len(data.states) == 2


def test_an_m_array_of_states_reads_back(write):
    table = bcr.simulate_states(seed=1)[0].m_array()
    pd.testing.assert_frame_equal(bcr.read_states(write(table.to_csv())).m_array(), table)


@pytest.mark.parametrize("layout", ["inp", "digits", "strings", "wide"])
def test_other_readers_point_to_read_states(layout, write, capsys):
    with pytest.raises(bcr.InputError, match="read_states"):
        bcr.read_histories(path := write(FILES[layout]))
    assert main(["inspect", str(path), "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["command"].startswith("bayescr fit multistate")


def test_a_minus_sign_is_a_loss_on_capture():
    data = bcr.read_states(
        pd.DataFrame({"id": [1, 2], 2001: ["A", "B"], 2002: ["-B", "A"], 2003: ["0", "A"]})
    )
    assert (data.captures.tolist(), data.lost.tolist()) == ([[1, 2, 0], [2, 1, 1]], [True, False])


def test_two_states_on_one_occasion_keep_the_first_and_warn():
    rows = {
        "id": [1, 1, 1, 2, 2],
        "date": ["2001-07-01", "2001-05-01", "2002-05-01", "2001-05-01", "2002-05-01"],
    }
    data = bcr.read_states(pd.DataFrame(rows | {"state": list("BABAB")}))
    assert data.captures.tolist() == [[1, 2], [1, 2]]
    assert "In row 1 " in data.warnings[0]


@pytest.mark.parametrize("slip", ["NOS0", "Ns00"])
def test_a_state_seen_once_is_a_typing_error_unless_listed(slip):
    frame = pd.DataFrame({"ch": [*HISTORIES, slip]})
    with pytest.raises(bcr.InputError, match=f"row 8: state '{slip[1]}' is seen only once"):
        bcr.read_states(frame)
    assert bcr.read_states(frame, states=["S", "N", slip[1]]).states == ("S", "N", slip[1])


def test_the_number_of_states_is_limited():
    with pytest.raises(bcr.InputError, match="The limit is 20"):
        bcr.read_states(pd.DataFrame({"ch": [chr(65 + i) * 3 for i in range(21)]}))


def test_a_file_in_utf_16(shared):
    assert bcr.read_states(shared / "data/histories/MSJS.inp").states == ("B",)


@pytest.mark.parametrize(
    "frame",
    [
        pd.DataFrame({"ch": ["++,0,-+,--", "0,++,+-,0"]}),
        pd.DataFrame({"ch": ["++00-+--", "00+++-00"]}),
        pd.DataFrame([["++", "0", "-+", "--"], ["0", "++", "+-", "0"]], columns=range(2001, 2005)),
        pd.DataFrame(
            {
                "id": list("aaabb"),
                "year": [2001, 2003, 2004, 2002, 2003],
                "tags": ["++", "-+", "--", "++", "+-"],
            }
        ),
    ],
)
def test_signs(frame):
    data = bcr.read_tag_histories(frame)
    assert sorted(data.to_frame()["ch"]) == ["++,0,-+,--", "0,++,+-,0"]
    assert np.sort(data.captures, axis=0).tolist() == [[0, 0, 1, 0], [2, 2, 1, 0]]


@pytest.mark.parametrize(
    ("history", "message"),
    [("+-,++", "reappears"), ("+-,-+", "reappears"), ("++,--,+-", "reappears|no tag"), ("--,0", "no tag")],
)
def test_signs_that_cannot_be(history, message):
    with pytest.raises(bcr.InputError, match=message):
        bcr.read_tag_histories(pd.DataFrame({"ch": [history, ",".join(["++"] * len(history.split(",")))]}))


def test_a_history_with_a_bad_frequency_is_not_taken_for_units(write):
    with pytest.raises(bcr.InputError, match="not a number"):
        bcr.read_states(write("ch,freq\nAB0,many\nB0A,14\n0BB,2\nAAA,5\n"))


def test_digits_say_which_tag_on_request():
    frame = pd.DataFrame({"ch": ["1101", "1110"]})
    assert bcr.read_tag_histories(frame).to_frame().to_dict("list") == {"ch": ["1110"], "freq": [2]}
    assert sorted(bcr.read_tag_histories(frame, which_tag=True).to_frame()["ch"]) == ["1101", "1110"]
