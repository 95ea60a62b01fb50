"""Counts from a trap, by year and stratum."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayescr.data.base import StudyData
from bayescr.errors import InputError, listing, plural, unknown

StratumName = int | str | Sequence[int]
"""A stratum: ``38`` in every year, or ``(2014, 38)`` or ``"2014:38"`` in one."""


@dataclasses.dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class TrapData(StudyData):
    """Trap counts, as made by `read_trap`. Arrays have one row per year and one column per stratum."""

    _kind = "trap"

    years: tuple[int, ...]
    """Empty when the file has no year. The arrays then have one row."""
    strata: tuple[int, ...]
    marked: np.ndarray
    recaptured: np.ndarray
    unmarked: np.ndarray
    """NaN where the stratum was not fished."""
    effort: np.ndarray | None = None
    """The fraction of each stratum that was fished, if recorded."""
    covariates: dict[str, np.ndarray] = dataclasses.field(default_factory=dict)

    @property
    def fished(self) -> np.ndarray:
        """Which strata have a catch, even one of zero."""
        return ~np.isnan(self.unmarked)

    def to_frame(self) -> pd.DataFrame:
        """One row per year and stratum."""
        columns = {"year": np.repeat(self.years, len(self.strata))} if self.years else {}
        columns["stratum"] = np.tile(self.strata, len(self.marked))
        counts = {"marked": self.marked, "recaptured": self.recaptured, "unmarked": self.unmarked}
        extras = ({} if self.effort is None else {"effort": self.effort}) | self.covariates
        frame = pd.DataFrame(columns | {name: values.ravel() for name, values in (counts | extras).items()})
        return frame.astype({"unmarked": "Int64"})

    def petersen(self) -> pd.DataFrame:
        """The classical estimates for each year's fished strata.

        ``pooled`` is sum(u) sum(n) / sum(m). ``stratified`` is the sum of u n / m, and is NaN when
        a stratum has a catch but no recapture.
        """
        n, m, u = self.marked, self.recaptured, np.nan_to_num(self.unmarked)
        with np.errstate(all="ignore"):
            pooled = u.sum(1) * n.sum(1) / m.sum(1)
            stratified = np.where(u > 0, u * n / m, 0).sum(1)
        frame = pd.DataFrame({"pooled": pooled, "stratified": stratified})
        if self.years:
            frame.index = pd.Index(self.years, name="year")
        return frame.where(np.isfinite(frame))

    def _year(self, year: int) -> "TrapData":
        if not self.years:
            raise InputError(f"The data have no year column, so year {year} cannot be chosen.")
        if year not in self.years:
            raise unknown("year", year, self.years)
        row = [self.years.index(year)]
        return dataclasses.replace(
            self,
            years=(int(year),),
            marked=self.marked[row],
            recaptured=self.recaptured[row],
            unmarked=self.unmarked[row],
            effort=None if self.effort is None else self.effort[row],
            covariates={name: values[row] for name, values in self.covariates.items()},
        )

    def _without(self, *, marks: np.ndarray, catch: np.ndarray) -> "TrapData":
        return dataclasses.replace(
            self,
            marked=np.where(marks, 0, self.marked),
            recaptured=np.where(marks, 0, self.recaptured),
            unmarked=np.where(catch, np.nan, self.unmarked),
        )

    def _mask(self, names: Sequence[StratumName] | int | str) -> np.ndarray:
        """The cells that a user's names of strata refer to."""
        mask = np.zeros(self.marked.shape, bool)
        for name in [names] if isinstance(names, int | str | np.integer) else names:
            parts = name.split(":") if isinstance(name, str) else np.atleast_1d(name).tolist()
            if len(parts) not in (1, 2) or not all(str(part).strip().isdecimal() for part in parts):
                raise InputError(f"{name!r} does not name a stratum. Write 38, or 2014:38 for one year.")
            *year, stratum = map(int, parts)
            if stratum not in self.strata:
                raise InputError(
                    f"No stratum {stratum}: they run from {self.strata[0]} to {self.strata[-1]}."
                )
            if year and year[0] not in self.years:
                raise unknown("year", year[0], self.years)
            mask[self.years.index(year[0]) if year else slice(None), self.strata.index(stratum)] = True
        return mask

    def _labels(self, mask: np.ndarray) -> list[str]:
        """The names of the marked cells, in the form that `_mask` takes."""
        return [
            f"{self.years[row]}:{self.strata[column]}" if self.years else str(self.strata[column])
            for row, column in np.argwhere(mask)
        ]

    def _facts(self) -> dict[str, Any]:
        return {
            "years": list(self.years),
            "strata": list(self.strata),
            "fished_strata": int(self.fished.sum()),
            "unfished_strata": int((~self.fished).sum()),
            "marked": int(self.marked.sum()),
            "recaptured": int(self.recaptured.sum()),
            "unmarked": int(np.nansum(self.unmarked)),
            "covariates": list(self.covariates),
        }

    def _sentence(self) -> str:
        facts = self._facts()
        years = f" in {listing(self.years)}" if self.years else ""
        if len(self.years) > 3:
            years = f" in {len(self.years)} years from {self.years[0]} to {self.years[-1]}"
        return (
            f"Trap data: strata {self.strata[0]} to {self.strata[-1]}{years}, with "
            f"{plural(facts['unfished_strata'], 'stratum', 'strata')} unfished. {facts['marked']:,} fish marked, "
            f"{facts['recaptured']:,} recaptured, {facts['unmarked']:,} unmarked caught."
        )
