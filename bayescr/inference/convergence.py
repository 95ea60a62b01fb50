"""Rank-normalised split R-hat and bulk ESS (Vehtari et al. 2021), for many quantities at once.

ArviZ gives the same numbers, and the tests hold the two together. It loops over quantities in
Python, which for a multiyear trap model takes about as long as the sampling.
"""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
from scipy.special import ndtri

from bayescr.machine import available_cores

MAX_R_HAT = 1.01
MIN_ESS = 400


def r_hat_and_ess(draws: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Both statistics from draws of shape (chain, draw, quantity). A constant quantity gets NaN."""
    half = draws.shape[1] // 2
    r_hat, ess = np.full((2, draws.shape[2]), np.nan)
    varying = np.flatnonzero(np.ptp(draws, axis=(0, 1)) > 1e-12)

    def fill(columns: np.ndarray) -> None:
        whole = np.moveaxis(draws[..., columns], 2, 0)
        split = np.concatenate([whole[..., :half], whole[..., -half:]], axis=1)
        bulk = _normal_scores(split)
        folded = _normal_scores(abs(split - np.median(split, axis=(1, 2), keepdims=True)))
        with np.errstate(invalid="ignore", divide="ignore"):
            r_hat[columns], ess[columns] = np.fmax(_r_hat(bulk), _r_hat(folded)), _ess(bulk)

    with ThreadPoolExecutor(min(available_cores(), 4)) as pool:
        list(pool.map(fill, (varying[i : i + 32] for i in range(0, varying.size if half >= 2 else 0, 32))))
    return r_hat, ess


def _normal_scores(chains: np.ndarray) -> np.ndarray:
    """Replace each quantity's draws by normal quantiles of their ranks. Ties share their mean rank."""
    flat = chains.reshape(len(chains), -1)
    size = flat.shape[1]
    order = np.argsort(flat, axis=1)
    steps = np.diff(np.take_along_axis(flat, order, axis=1), axis=1, prepend=-np.inf, append=np.inf) != 0
    first = np.maximum.accumulate(np.where(steps[:, :-1], np.arange(size), 0), axis=1)
    last = np.minimum.accumulate(np.where(steps[:, 1:], np.arange(size), size)[:, ::-1], axis=1)[:, ::-1]
    quantiles = ndtri((np.arange(2 * size - 1) / 2 + 1 - 3 / 8) / (size + 1 / 4))
    scores = np.empty(flat.shape)
    np.put_along_axis(scores, order, quantiles[first + last], axis=1)
    return scores.reshape(chains.shape)


def _variances(chains: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean variance within chains, and the estimate of the posterior variance."""
    n = chains.shape[2]
    within = chains.var(axis=2, ddof=1).mean(axis=1)
    return within, within * (n - 1) / n + chains.mean(axis=2).var(axis=1, ddof=1)


def _r_hat(chains: np.ndarray) -> np.ndarray:
    within, total = _variances(chains)
    return np.sqrt(total / within)


def _ess(chains: np.ndarray) -> np.ndarray:
    """Geyer's initial monotone sequence estimator."""
    count, m, n = chains.shape
    within, total = _variances(chains)
    spectrum = np.fft.rfft(chains - chains.mean(axis=2, keepdims=True), 2 * n)
    covariance = np.fft.irfft((spectrum.real**2 + spectrum.imag**2).mean(axis=1))[:, :n] / n
    rho = 1 - (within[:, None] - covariance) / total[:, None]
    rho[:, 0] = 1
    pairs = rho[:, 0 : n - 1 : 2] + rho[:, 1:n:2]
    pairs[:, -1] = 0
    monotone = np.minimum.accumulate(pairs, axis=1)
    after = rho[np.arange(count), 2 * np.argmax(monotone <= 0, axis=1)]
    time = -1 + 2 * monotone.clip(0).sum(axis=1) + after.clip(0)
    return m * n / np.maximum(time, 1 / np.log10(m * n))
