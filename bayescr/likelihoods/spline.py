"""The penalised spline of M_SPLINE, with its coefficients integrated out."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag, null_space


def basis(n_strata: int) -> np.ndarray:
    """Cubic B-splines at i / (S + 1), with inner knots at strata 5, 9, ..., or one in the middle."""
    from scipy.interpolate import BSpline

    inner = np.arange(5, n_strata, 4) / (n_strata + 1) if n_strata > 7 else [0.5]
    knots = np.concatenate([np.zeros(4), inner, np.ones(4)])
    return BSpline.design_matrix(np.arange(1, n_strata + 1) / (n_strata + 1), knots, 3).toarray()


@dataclass(frozen=True)
class Rotation:
    """Directions in which log abundance is independent, once the coefficients are integrated out.

    Along column k of `vectors` it is Normal(0, sd_U^2 + sd_spline^2 * roughness[k]). Along the
    remaining directions, a level and a slope for each piece, it is flat.
    """

    vectors: np.ndarray
    roughness: np.ndarray


def rotation(piece_lengths: Sequence[int]) -> Rotation:
    """The rotation for a season cut into pieces, each with a second-order random walk of its own."""
    flat, steps = [], []
    for length in piece_lengths:
        splines = basis(length)
        k = np.arange(splines.shape[1])
        flat.append(splines @ np.column_stack([np.ones_like(k), k]))
        steps.append(splines @ np.maximum(k[:, None] - k[2:] + 1, 0))
    proper = null_space(block_diag(*flat).T)
    walk = proper.T @ block_diag(*steps)
    roughness, vectors = np.linalg.eigh(walk @ walk.T)
    return Rotation(proper @ vectors, roughness.clip(0))
