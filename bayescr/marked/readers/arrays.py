"""Histories that are in memory already, as a matrix or as strings."""

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
import pandas as pd

from bayescr.errors import InputError
from bayescr.tables.source import Source

HistorySource: TypeAlias = Source | np.ndarray | pd.Series | Sequence[str] | Sequence[Sequence[float]]


def as_source(given: HistorySource) -> Source:
    """Convert a matrix to a table with a column for each occasion, and strings to a column of histories.

    Any other source is returned as it is.
    """
    if isinstance(given, str) or not isinstance(given, np.ndarray | pd.Series | Sequence):
        return given
    if isinstance(given, np.ma.MaskedArray):
        given = np.ma.filled(given.astype(object), np.nan)
    values = np.asarray(given, object)
    if values.size and values.ndim == 1 and all(isinstance(value, str) for value in values):
        return pd.DataFrame({"ch": values})
    if values.ndim != 2 or values.shape[1] < 2 or not values.size:
        raise InputError(
            "Give a list of strings such as '0110', or a matrix with a row for each animal and a column for each "
            f"occasion. This has shape {values.shape}. Its rows must all be of one length."
        )
    table = pd.DataFrame(values, columns=[str(j + 1) for j in range(values.shape[1])])
    table = table.map(lambda value: int(value) if isinstance(value, bool | np.bool_) else value)
    cells = np.where(table.isna(), ".", table.astype(object))  # `fillna` warns under pandas 2.2.
    return pd.DataFrame(cells, columns=table.columns, dtype=object)
