"""Capture histories of marked animals."""

import dataclasses
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from bayescr.data.base import StudyData
from bayescr.errors import listing, plural, unknown

NOT_SAMPLED = -1


@dataclasses.dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Histories(StudyData):
    """Capture histories, as made by `read_histories`. A row stands for `frequency` alike animals."""

    _kind = "histories"
    _heading = "Capture histories"

    occasions: tuple[float, ...]
    """Their labels, such as years."""
    intervals: np.ndarray
    captures: np.ndarray
    """(row, occasion): positive if seen, 0 if not, and -1 if not looked for."""
    frequency: np.ndarray
    lost: np.ndarray
    """Whether the animal was not released after its last capture."""
    names: np.ndarray
    """Each row's id, or else its place in the file."""
    groups: tuple[str, ...] = ()
    """The covariates that divide the animals into groups."""
    covariates: dict[str, np.ndarray] = dataclasses.field(default_factory=dict)
    """By row, or by row and occasion if they vary over time. Missing is NaN, or '' for text."""
    occasion_covariates: dict[str, np.ndarray] = dataclasses.field(default_factory=dict)
    from_m_array: bool = False
    """If so, each row is one release up to its next capture, and not an animal's whole history."""

    @cached_property
    def seen(self) -> np.ndarray:
        """(row, occasion): whether the animal was seen."""
        return self.captures > 0

    @cached_property
    def _first(self) -> np.ndarray:
        return self.seen.argmax(axis=1)

    @cached_property
    def _last(self) -> np.ndarray:
        return len(self.occasions) - 1 - self.seen[:, ::-1].argmax(axis=1)

    @cached_property
    def _elapsed(self) -> np.ndarray:
        """The time from the first occasion to each."""
        return np.cumsum([0, *self.intervals])

    @cached_property
    def _sampled(self) -> np.ndarray:
        """The occasions on which any animal was looked for."""
        return (self.captures != NOT_SAMPLED).any(axis=0)

    @cached_property
    def _group(self) -> np.ndarray:
        """Each row's group, as text."""
        columns = [_as_text(self.covariates[name]) for name in self.groups]
        return np.array(
            [" ".join(parts) for parts in zip(*columns, strict=True)] or ["all"] * len(self.frequency)
        )

    @cached_property
    def _segments(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For each release that could be followed up: its row, occasion and next capture (k if none)."""
        k = len(self.occasions)
        row, occasion = np.nonzero(self.seen)
        is_last = occasion == self._last[row]
        following = np.where(is_last, k, np.roll(occasion, -1))
        released = (occasion < k - 1) & ~(is_last & self.lost[row])
        return row[released], occasion[released], following[released]

    def m_array(self, group: str | None = None) -> pd.DataFrame:
        """Releases by occasion and when they were next seen, for all animals or for one group."""
        if group is not None and group not in self._group:
            raise unknown("group", group, np.unique(self._group))
        k, (row, occasion, following) = len(self.occasions), self._segments
        counts = np.zeros((k - 1, k), int)
        np.add.at(
            counts,
            (occasion, following - 1),
            self.frequency[row] * (group is None or self._group[row] == group),
        )
        table = pd.DataFrame(
            counts, pd.Index(self.occasions[:-1], name="release"), [*self.occasions[1:], "never"]
        )
        table.insert(0, "released", counts.sum(axis=1))
        return table

    def goodness_of_fit(self) -> pd.DataFrame:
        """Tests 3.SR, 3.Sm, 2.CT and 2.CL of the time-dependent CJS model, by group and in all."""
        from bayescr.data.goodness_of_fit import component_tests

        return component_tests(self)

    def to_frame(self) -> pd.DataFrame:
        """One row per history. A negative `freq` means lost on capture."""
        columns = {"ch": self._strings(), "freq": np.where(self.lost, -self.frequency, self.frequency)}
        return pd.DataFrame(columns | self._covariate_columns())

    def _strings(self) -> list[str]:
        return ["".join(row) for row in np.array(list(".01"))[np.sign(self.captures) + 1]]

    def _covariate_columns(self) -> dict[str, Any]:
        columns = {}
        for name, values in self.covariates.items():
            if values.ndim == 1:
                columns[name] = values
            else:
                columns |= {
                    f"{name}{label}": column for label, column in zip(self.occasions, values.T, strict=True)
                }
        return columns

    def _take(self, rows: np.ndarray, **changes: Any) -> Self:
        fields = {name: getattr(self, name)[rows] for name in ["captures", "frequency", "lost", "names"]}
        fields["covariates"] = {name: values[rows] for name, values in self.covariates.items()}
        return dataclasses.replace(self, **fields | changes)

    def _merged(self) -> Self:
        """One row for each set of alike animals, in a fixed order."""
        parts = [self.captures, self.lost, *self.covariates.values()]
        number, first = distinct_rows(pd.concat(map(pd.DataFrame, parts), axis=1))
        return self._take(first, frequency=np.bincount(number, self.frequency).astype(int))

    def _facts(self) -> dict[str, Any]:
        sizes = pd.Series(self.frequency).groupby(self._group).sum()
        return {
            "releases" if self.from_m_array else "animals": int(self.frequency.sum()),
            "occasions": list(self.occasions),
            "unsampled": [
                label for label, sampled in zip(self.occasions, self._sampled, strict=True) if not sampled
            ],
            "captures": (self.frequency @ self.seen).tolist(),
            "lost_on_capture": 0 if self.from_m_array else int(self.frequency @ self.lost),
            "groups": {name: int(size) for name, size in sizes.items()} if self.groups else {},
            "covariates": [*self.covariates, *self.occasion_covariates],
        }

    def _sentence(self) -> str:
        facts = self._facts()
        count = plural(self.frequency.sum(), "release" if self.from_m_array else "animal")
        text = f"{'An m-array' if self.from_m_array else self._heading}: {count} over {len(self.occasions)} "
        text += f"occasions, {self.occasions[0]} to {self.occasions[-1]}."
        if facts["groups"]:
            text += f" Groups: {listing(f'{name} ({size:,})' for name, size in facts['groups'].items())}."
        for label, items in [
            ("Unsampled", facts["unsampled"]),
            ("Covariates", set(facts["covariates"]) - {*self.groups}),
        ]:
            text += f" {label}: {listing(sorted(items))}." if items else ""
        return text + (f" {facts['lost_on_capture']:,} lost on capture." if facts["lost_on_capture"] else "")


def _as_text(values: np.ndarray) -> list[str]:
    return [f"{value:.10g}" if isinstance(value, float) else str(value) for value in values.tolist()]


def distinct_rows(frame: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """Each row's number among the sorted distinct rows, and where each of those first occurs."""
    number, size = np.zeros(len(frame), np.int64), 1
    for _, column in frame.items():
        codes, values = pd.factorize(column, sort=True, use_na_sentinel=False)
        if size * len(values) >= 2**62:
            number, size = np.unique(number, return_inverse=True)[1], len(frame)
        number, size = number * len(values) + codes, size * len(values)
    _, first, number = np.unique(number, return_index=True, return_inverse=True)
    return number, first
