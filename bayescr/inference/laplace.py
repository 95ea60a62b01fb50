"""The Laplace approximation: a Normal at the posterior's peak, on the unconstrained scale."""

import numpy as np
from scipy.linalg import cho_solve, solve_triangular
from scipy.optimize import minimize

from bayescr.errors import InputError
from bayescr.inference.engine import Program

_MOST_PARAMETERS = 2000


def approximate(program: Program, start: np.ndarray, draws: int, seed: int) -> np.ndarray:
    """Points of shape (1, draw, size). They come in mirrored pairs, so their centre is the peak itself."""
    if start.size > _MOST_PARAMETERS:
        raise InputError(
            f"The Laplace approximation takes up to {_MOST_PARAMETERS:,} parameters, not {start.size:,}."
        )

    def objective(point: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = program.value_and_gradient(point)
        return (
            (-value, -gradient) if np.isfinite(value) and np.isfinite(gradient).all() else (1e100, 0 * point)
        )

    peak = minimize(objective, start, jac=True, method="L-BFGS-B", options={"ftol": 1e-13, "maxiter": 5000}).x
    steps = 1e-5 * np.eye(start.size)
    curvature = np.array([objective(peak + step)[1] - objective(peak - step)[1] for step in steps]) / 2e-5
    slope = objective(peak)[1]
    try:
        root = np.linalg.cholesky((curvature + curvature.T) / 2)
        at_peak = slope @ cho_solve((root, True), slope) < 1e-2  # Within a tenth of an SD.
    except np.linalg.LinAlgError:
        at_peak = False
    if not at_peak:
        raise InputError(
            "The posterior has no clear peak, so the Laplace approximation fails. Use method='nuts'."
        )
    noise = np.random.default_rng(seed).standard_normal((start.size, (draws + 1) // 2))
    offsets = solve_triangular(root.T, noise).T
    return peak + np.stack([offsets, -offsets], axis=1).reshape(1, -1, start.size)[:, :draws]
