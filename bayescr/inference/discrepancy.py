"""How far counts lie from what a model expects."""

import numpy as np


def freeman_tukey(counts: np.ndarray, expected: np.ndarray) -> np.ndarray:
    """The discrepancy of counts from their expectation, for each draw along the first axis."""
    return ((np.sqrt(counts) - np.sqrt(expected)) ** 2).reshape(len(expected), -1).sum(axis=1)
