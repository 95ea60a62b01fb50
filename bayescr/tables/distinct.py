"""The distinct rows of a table, which is how alike animals come to share their work."""

import numpy as np
import pandas as pd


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
