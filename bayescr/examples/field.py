"""Other people's field data. The project holds only each file's address, checksum and credit."""

import dataclasses
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayescr.examples.download import Remote
from bayescr.marked.readers.histories import read_histories
from bayescr.marked.readers.tags import read_tag_histories
from bayescr.misreads.readers.sightings import read_sightings
from bayescr.tables.study_data import StudyData
from bayescr.trap.readers.trap import read_trap


class FieldData(NamedTuple):
    """A file, how to read it, and whom to thank."""

    remote: Remote
    read: Callable[[Path], StudyData]
    credit: str


def _marsh_creek(path: Path) -> StudyData:
    code = "Disposition_Acronym"
    data = read_trap(
        path,
        where={"SpeciesID": 123, code: "TU|TD|NTT|NTD|NTR|NTS|RE RC"},
        columns={"date": "PT2Date", "count": "NFish"},
        marked_rows={code: "TU"},
        recaptured_rows={code: "RE RC"},
        unmarked_rows={code: "TU|TD|NTT|NTD|NTR|NTS"},
        excess_recaptures="set_aside",
        accept=[f"alike:{code}"],  # RE RE is no misspelling of RE RC. The trials count RE RC alone.
    )
    river_covariates = {name: data.covariates[name] for name in ("TagTemp", "Speed", "SillDepth")}
    return dataclasses.replace(data, covariates=river_covariates)


def _dippers(path: Path) -> StudyData:
    return read_histories(path, first_occasion=1981, occasion_covariates={"flood": [0, 1, 1, 0, 0, 0, 0]})


def read_seal_records(path: Path) -> tuple[np.ndarray, np.ndarray]:
    """Whether each seal was seen on each occasion, and the tags that it had then, or -1 if none were counted.

    The file has a history of captures, and a history of tag counts in which U means no count. Both start with six
    blanks.
    """
    seals = pd.read_csv(path, sep="\t", header=None, dtype=str)
    seen, tags = (np.array([list(history[6:]) for history in seals[column]]) for column in (1, 2))
    return seen == "1", np.where(tags == "U", "-1", tags).astype(int)


def _elephant_seals(path: Path) -> StudyData:
    """Read the elephant seals as tag histories."""
    seen, recorded = read_seal_records(path)
    counted = recorded.clip(min=0) * seen
    later_max = np.maximum.accumulate(counted[:, ::-1], axis=1)[:, ::-1]
    tags = later_max * seen
    data = read_tag_histories(["".join(map(str, row)) for row in tags])
    changes = (
        f"Left out {(seen & (tags == 0)).sum():,} sightings after the last on which a tag was counted.",
        f"Raised {(tags > counted).sum():,} counts of tags to a later one, since a lost tag cannot come back.",
    )
    return dataclasses.replace(data, notes=(*changes, *data.notes))


FIELD_DATA = {
    "marsh_creek": FieldData(
        Remote(
            "marsh_creek.rda",
            "Boldemeyer/MYTSBE",
            "3774ba3ee1c01b176cccd4c3c6d031ab8564e761",
            "data/Data_JTRAP_Marsh.rda",
            "05b8de2b42a7e3eca7d39edf3801bbd4c0938ee3120d8e6cbb1dce10da0fc28c",
        ),
        _marsh_creek,
        "Spring Chinook at the Marsh Creek trap, Idaho, fry included. From Oldemeyer's R package MYTSBE (GPL-2). "
        "Cite Oldemeyer, Copeland and Kennedy (2018).",
    ),
    "dipper_histories": FieldData(
        Remote(
            "dipper_histories.rda",
            "cran/marked",
            "637107c314bb0112a295c94af1683b6f3bb0f948",
            "data/dipper.rda",
            "5deb5dacce6049c3d3b1115a16b53056c38e694fd4551338c7a599999b35c78b",
        ),
        _dippers,
        "Marzolin's dippers, from the R package marked (GPL). Cite Lebreton et al. (1992).",
    ),
    "elephant_seals": FieldData(
        Remote(
            "elephant_seals.txt",
            "llecowen/Recycled-Individuals",
            "0bec8f0b783383c7c9ecc06a834f7142d984459c",
            "Fur Seals/Tagloss_Survival_nohead_onlyB.txt",
            "8056a0ad5f022201ff3d59b0129880d27019c8bea419102925cebb1ebe16eaef",
        ),
        _elephant_seals,
        "Elephant seals of Macquarie Island. Data by C. McMahon, from the repository llecowen/Recycled-Individuals, "
        "which states no licence. Cite Malcolm-White, McMahon and Cowen (2020).",
    ),
    "godwits": FieldData(
        Remote(
            "godwits.csv",
            "eldarrak/CJS-with-misidentification",
            "1e9020ceb21f1c07eae8cff500c9becb7873808d",
            "data/black-tailed_godwits_CH.csv",
            "78e87c6930e369d7e426ee25dc5cd6072150b443a518e9e87506a67150b0b4ba",
        ),
        read_sightings,
        "Black-tailed godwits, from the repository eldarrak/CJS-with-misidentification (MIT). "
        "Cite Rakhimberdiev et al. (2022).",
    ),
}
