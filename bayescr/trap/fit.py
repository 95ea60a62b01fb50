"""A fitted trap model."""

import pandas as pd

from bayescr.errors import InputError
from bayescr.inference.fit import Fit
from bayescr.inference.summaries import SAMPLE, intervals
from bayescr.trap.data import StratumName
from bayescr.trap.periods import period_totals, spans_of


class TrapFit(Fit):
    """A fitted trap model. Its tables are "totals", "timing" and "strata"."""

    def total(self, first: StratumName, last: StratumName) -> pd.DataFrame:
        """The fish that passed from stratum `first` to `last` inclusive, summed within each draw.

        ``total(11, 22)`` has a row for each year. ``total(26, 22)`` runs on into the next year, as a
        brood year does. ``total((2013, 26), (2014, 22))`` is one such span. `unfished_share` is the
        median share that comes from unfished strata.
        """
        data, passed = self.model.data, self.posterior["U"]
        spans = spans_of(data, first, last)
        if not spans:
            raise InputError(f"No two years in a row in these data, so nothing runs from {first} to {last}.")
        totals, unfished = (
            period_totals(passed, {name: mask & among for name, mask in spans.items()})
            for among in (True, ~data.fished)
        )
        table = intervals(totals).assign(
            unfished_share=(unfished / totals.clip(min=1)).median(SAMPLE).to_numpy()
        )
        return table.rename_axis("strata")
