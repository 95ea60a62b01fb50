"""Estimates from a weighted mixture of several fits' posteriors."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayescr.inference.summaries import QUANTILES, by_name
from bayescr.text import with_interval

_MODEL_SPECIFIC = re.compile(r"(eta|sd|spread|logit)_|(rho|gap|share)\b|[^[]*:")
"""Means, SDs and coefficients can share a name between models and not a meaning."""


def shared_rows(fits: Sequence[Any]) -> list[str]:
    """The estimates that every fit has, with the same meaning."""
    first, *others = (fit.summary().index for fit in fits)
    return [row for row in first if not _MODEL_SPECIFIC.match(row) and all(row in rows for rows in others)]


def averaged_answer(comparison: Any) -> list[str]:
    """A sentence on the main estimate, if the fits share it."""
    lead = comparison.summary()["estimate"].iloc[0]
    if lead not in shared_rows(list(comparison.fits.values())):
        return []
    return [
        f"Averaged over the models by their weights, {lead} is {with_interval(comparison.average().loc[lead])}."
    ]


def mixture(fits: Sequence[Any], weights: Sequence[float], rows: list[str]) -> pd.DataFrame:
    """The median, 95% interval, mean and SD of these rows, when each fit's draws share its weight."""
    blocks, shares = [], []
    for fit, weight in zip(fits, weights, strict=True):
        if weight > 0:
            names, draws = by_name(fit.posterior, fit.convergence.reported)
            blocks.append(draws[..., [names.index(row) for row in rows]].reshape(-1, len(rows)))
            shares.append(np.full(len(blocks[-1]), weight / len(blocks[-1])))
    draws, share = np.concatenate(blocks), np.concatenate(shares)
    quantiles = np.quantile(draws, list(QUANTILES.values()), axis=0, weights=share, method="inverted_cdf")
    mean = np.average(draws, axis=0, weights=share)
    sd = np.sqrt(np.average((draws - mean) ** 2, axis=0, weights=share))
    columns = dict(zip(QUANTILES, quantiles, strict=True)) | {"mean": mean, "sd": sd}
    return pd.DataFrame(columns, index=pd.Index(rows, name="estimate"))
