"""Reads of field-readable marks, and the filters that remove doubtful ones."""

import dataclasses
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd

from bayescr.data.histories import Histories
from bayescr.errors import InputError, listing, plural, unknown

if TYPE_CHECKING:
    from bayescr.data.audit import Audit

FILTERS = ["impossible", "inexperienced", "single", "all"]
CONFIRMED = ["withheld code", "before deployment"]
"""The problems that count towards the minimum error rate. An unknown code may be another project's."""


@dataclasses.dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Sightings(Histories):
    """Sightings, as made by `read_sightings`, in which `captures` holds each mark's reads by year.

    The marking event counts as one read. A row is one animal.
    """

    _kind = "sightings"
    _heading = "Sightings"

    log: dict[str, np.ndarray] = dataclasses.field(default_factory=dict)
    """For each read in a log: row, mark, year, date, observer and problem. Empty for a table of counts."""

    @cached_property
    def _resightings(self) -> np.ndarray:
        """(animal, year): reads after the year of marking."""
        return np.where(np.arange(len(self.occasions)) > self._first[:, None], self.captures.clip(0), 0)

    @cached_property
    def _reads(self) -> pd.DataFrame:
        """The log, or as much of one as the counts imply. `reads` is how many a row stands for."""
        if self.log:
            frame = pd.DataFrame(self.log).assign(reads=1)
        else:
            animal, year = np.nonzero(self._resightings)
            columns = {
                "row": 0,
                "mark": self.names[animal],
                "year": np.array(self.occasions)[year],
                "date": "",
            }
            frame = pd.DataFrame(
                columns | {"observer": "", "problem": "", "reads": self._resightings[animal, year]}
            )
        return frame.assign(single=frame.groupby(["mark", "year"])["reads"].transform("sum") == 1)

    def audit(self) -> "Audit":
        """Error rates by year and by observer, and the reads that cannot be right."""
        from bayescr.data.audit import Audit

        return Audit(self)

    def filter(
        self, kind: Literal["impossible", "inexperienced", "single", "all"], *, threshold: float | None = None
    ) -> Histories:
        """Histories for `CJS` without doubtful reads. Their notes say what was removed.

        Parameters
        ----------
        kind
            Every filter drops impossible reads: of withheld, unknown or duplicated codes, and before
            deployment or after death. "inexperienced" also drops reads by observers below `threshold`,
            "single" a mark's only read of a year, and "all" both. The marking event always stays.
        threshold
            The total reads from which an observer counts as experienced. `ObserverError` estimates it.
        """
        if kind not in FILTERS:
            raise unknown("filter", kind, FILTERS)
        counts, removed = self._filtered_counts(kind, threshold)
        seen = (counts > 0) | (np.arange(len(self.occasions)) == self._first[:, None])
        fields = {field.name: getattr(self, field.name) for field in dataclasses.fields(Histories)}
        note = f"Filter {kind!r} removed {listing(plural(count, *what) for what, count in removed.items())}."
        fields.update(captures=np.where(seen, 1, self.captures.clip(max=0)), notes=(*self.notes, note))
        return Histories(**fields)

    def _filtered_counts(
        self, kind: str, threshold: float | None
    ) -> tuple[np.ndarray, dict[tuple[str, str], int]]:
        """The reads that a filter keeps, by animal and year, and how many of each kind it removes."""
        removed, single = {("impossible read", "impossible reads"): 0}, ("single read", "single reads")
        if kind in ("inexperienced", "all") and not np.any(self.log.get("observer", np.array([""])) != ""):
            raise InputError(f"Filter {kind!r} needs a log with an observer column.")
        if not self.log:
            singles = (self._resightings == 1) & (kind == "single")
            return self._resightings * ~singles, removed | (
                {single: int(singles.sum())} if kind == "single" else {}
            )

        reads = self._reads
        keep = possible = reads["problem"] == ""
        removed = dict.fromkeys(removed, int((~keep).sum()))
        if kind in ("inexperienced", "all"):
            if not isinstance(threshold, int | float | np.number) or not threshold >= 0:
                raise InputError(
                    f"Filter {kind!r} needs a `threshold` of reads. `ObserverError` estimates one."
                )
            novice = (reads.groupby("observer")["reads"].transform("sum") < threshold) & (
                reads["observer"] != ""
            )
            whom = f"by {plural(reads['observer'][novice].nunique(), 'observer')} with fewer than {threshold:,.0f}"
            removed[f"read {whom}", f"reads {whom}"] = int((keep & novice).sum())
            keep = keep & ~novice
        if kind in ("single", "all"):
            alone = possible.groupby([reads["mark"], reads["year"]]).transform("sum") == 1
            removed[single] = int((keep & alone).sum())
            keep = keep & ~alone
        counts = np.zeros(self.captures.shape, int)
        cells = (
            pd.Index(self.names).get_indexer(reads["mark"][keep]),
            np.searchsorted(self.occasions, reads["year"][keep]),
        )
        np.add.at(counts, cells, 1)
        return counts, removed

    def to_frame(self) -> pd.DataFrame:
        """One row per animal, with its reads in each year. `read_sightings` takes this too."""
        counts = pd.DataFrame(self.captures, columns=[str(label) for label in self.occasions]).astype("Int64")
        return pd.concat(
            [pd.DataFrame({"id": self.names} | self._covariate_columns()), counts.mask(counts < 0)], axis=1
        )

    def _facts(self) -> dict[str, Any]:
        if not self.log:
            return super()._facts() | {"reads": int(self._resightings.sum())}
        problems = pd.Series(self.log["problem"]).value_counts().drop("", errors="ignore").sort_index()
        observers = len(set(self.log["observer"]) - {""})
        return super()._facts() | {
            "reads": len(self.log["mark"]),
            "observers": observers,
            "problems": problems.to_dict(),
        }

    def _sentence(self) -> str:
        facts = self._facts()
        observers = f" by {plural(facts['observers'], 'observer')}" if facts.get("observers") else ""
        return f"{super()._sentence()} {plural(facts['reads'], 'read')}{observers}."
