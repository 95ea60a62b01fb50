"""Histories of animals that carry one or two tags, and may lose them."""

import dataclasses

import numpy as np

from bayescr.marked.data import Histories
from bayescr.tables.study_data import Description


@dataclasses.dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class TagHistories(Histories):
    """Histories, as made by `read_tag_histories`, in which `captures` holds the number of tags seen."""

    def _strings(self) -> list[str]:
        return ["".join(row) for row in np.array(["..", "00", "10", "11"])[self.captures + 1]]

    def describe(self) -> Description:
        _, sentence, facts = super().describe()
        double = int(self.frequency @ double_tagged(self))
        sentence = f"{sentence.replace('Capture', 'Tag', 1)} {double:,} were double-tagged."
        return Description("tag histories", sentence, facts | {"double_tagged": double})


def double_tagged(data: Histories) -> np.ndarray:
    """Whether each row was given two tags."""
    return data.captures[np.arange(len(data.captures)), data.index.first] == 2
