"""Reasons to doubt a trap's total, each with its size and what to do."""

from typing import Any

import numpy as np
import pandas as pd

from bayescr.errors import listing, plural
from bayescr.inference.summaries import intervals
from bayescr.text import number
from bayescr.trap.data import TrapData, lengths
from bayescr.trap.gaps import runs

_FAR_BELOW = 5
"""How many times lower than every measured efficiency a stratum's must be to count as far below."""


def _for_years(data: TrapData, mask: Any) -> str:
    return f" for {listing(np.array(data.years)[np.asarray(mask)], 12)}" if data.years else ""


def _by_cell(fit: Any, name: str) -> np.ndarray:
    """Draws for the shown years, with shape (sample, year, stratum)."""
    model = fit.model
    return (
        model.setup.in_shown_years(fit.posterior[name])
        .to_numpy()
        .reshape(-1, *model.setup.shown.marked.shape)
    )


def unfished_strata(fit: Any, totals: pd.DataFrame) -> list[str]:
    """A total that is mostly filled in."""
    model, data = fit.model, fit.model.setup.shown
    fished = intervals(model.setup.in_shown_years(fit.posterior["total_fished"]))
    gaps = (totals["unfished_share"] > 0.25) | (totals["upper"] > 2 * fished["upper"])
    verdict, source = "leans on the model more than on fish", "are filled in from other strata or years"
    if "log_U" in model.priors:
        gaps = totals["unfished_share"] > 0.05
        median = np.exp(model.priors["log_U"].parameters["mu"])
        verdict, source = (
            "or its upper limit is mostly prior",
            f"are pure prior (median {median:,.0f} fish each)",
        )
    if not gaps.any():
        return []
    return [
        f"The total{_for_years(data, gaps)} {verdict}: unfished strata {source}. They supply up to "
        f"{totals['unfished_share'].max():.0%} of the median and {(1 - fished['upper'] / totals['upper']).max():.0%} "
        "of the upper limit. Report `total_fished` beside it."
    ]


def long_outage(fit: Any) -> list[str]:
    """Three or more unfished strata in a row, which carry much of a total."""
    data, passed = fit.model.setup.shown, _by_cell(fit, "U")
    outages = [(row, run) for row, fished in enumerate(data.fished) for run in runs(~fished) if len(run) >= 3]
    shares = [
        np.median(passed[:, row, run].sum(axis=1) / passed[:, row].sum(axis=1).clip(1))
        for row, run in outages
    ]
    if max(shares, default=0) < 0.15:
        return []
    row, run = outages[int(np.argmax(shares))]
    return [
        f"The outage in strata {data.strata[run[0]]} to {data.strata[run[-1]]}"
        f"{f' of {data.years[row]}' if data.years else ''} carries much of the total. `compare` leaves out one stratum "
        f"at a time, which says little about that. To see which model fills such a gap best, run `backtest` with "
        f"gap={len(run)} (bayescr backtest FILE --gap {len(run)})."
    ]


def unfished_ends(fit: Any) -> list[str]:
    """Strata before the trap went in, or after it came out, that are there only because another year has them."""
    data, passed = fit.model.setup.shown, _by_cell(fit, "U")
    found = []
    for option, side, step in [
        ("first_stratum", "before the first", 1),
        ("last_stratum", "after the last", -1),
    ]:
        outside = (
            ~np.maximum.accumulate(data.fished[:, ::step], axis=1)[:, ::step]
            & data.fished.any(axis=1)[:, None]
        )
        share = np.median((passed * outside).sum(axis=2) / passed.sum(axis=2).clip(1), axis=0)
        if share.max() > 0.1:
            row = int(share.argmax())
            strata, end = (
                np.array(data.strata)[outside[row]],
                np.array(data.strata)[data.fished[row]][::step][0],
            )
            found.append(
                f"About {share[row]:.0%} of the total{f' for {data.years[row]}' if data.years else ''} is "
                f"extrapolated to strata {strata[0]} to {strata[-1]}, {side} one that was fished. To count only the "
                f"time that the trap was in, fit that season alone with {option}={end} (--{option.replace('_', '-')} "
                f"{end}), and say that the total omits any fish outside it."
            )
    return found


def pulled_by_prior(fit: Any, totals: pd.DataFrame) -> list[str]:
    """M_PS's prior on abundance can outweigh the recaptures."""
    model = fit.model
    if "log_U" not in model.priors or model.setup.predictors:
        return []
    available = float(fit.posterior["available"].median()) if "available" in fit.posterior else 1
    data = model.setup.shown
    caught = np.nan_to_num(data.unmarked)
    expansion = (
        caught
        / model.setup.in_shown_years(
            model.setup.labelled(model.setup.effort / model.setup.length.clip(1e-9))
        ).to_numpy()
    ).sum(axis=-1)
    pooled = available * totals["petersen_pooled"] * expansion / caught.sum(axis=1).clip(1)
    ratio = (totals["fished_only"] / pooled).fillna(1)
    if not (pulled := (ratio > 1.15) | (ratio < 1 / 1.15)).any():
        return []
    worst = int(np.argmax(abs(np.log(ratio.clip(1e-9)))))
    return [
        f"The estimate{_for_years(data, pulled)} is mostly prior: the prior on log_U pulls efficiency away from the "
        f"recaptures, giving {number(totals['fished_only'].iloc[worst])} fish in the fished strata where the pooled "
        f"Petersen estimate is {number(pooled.iloc[worst])}. Use another model, or a log_U prior that suits a run of "
        "this size."
    ]


def few_recaptures(data: TrapData) -> list[str]:
    """Years whose efficiency is barely measured."""
    if not (few := data.recaptured.sum(axis=1) < 7).any():
        return []
    return [
        f"There are fewer than 7 recaptures{_for_years(data, few)}, so efficiency, and with it the total, is mostly "
        "prior or borrowed from other years. Mark more fish, or give efficiency a prior that you can defend."
    ]


def _met_marks(data: TrapData) -> np.ndarray:
    """The strata in which marks were released, or to which they came back."""
    met = data.marked > 0
    if data.lags is not None:
        row, stratum, lag = np.nonzero(data.lags)
        met[row, (stratum + lag).clip(max=len(data.strata) - 1)] = True
    return met


def catch_without_marks(data: TrapData) -> list[str]:
    """Efficiency that was measured at one time and applied at another."""
    caught = np.nan_to_num(data.unmarked)
    share = (caught * ~_met_marks(data)).sum(axis=1) / caught.sum(axis=1).clip(1)
    if not (most := (share > 0.5) & data.marked.any(axis=1)).any():
        return []
    size = f"{'Up to ' if most.sum() > 1 else ''}{share[most].max():.0%}"
    return [
        f"{size} of the catch{_for_years(data, most)} came in strata without marks, so its efficiency is assumed to be "
        "like that of the trials. If flow or the size of the fish differed, the total may be far outside its interval. "
        "A covariate in `p`, such as flow, can allow for that."
    ]


def unused_effort(fit: Any) -> list[str]:
    """Fish that passed while the trap was out for part of a stratum."""
    data = fit.model.setup.shown
    if data.effort is None or fit.model.setup.partial_effort:
        return []
    effort = data.effort / (1 if data.exposure is None else data.exposure)
    known = data.fished & (effort > 0)
    partial = known & (effort < lengths(data) - 1e-9)
    passed = np.median(_by_cell(fit, "U"), axis=0)
    missed = np.where(partial, passed * (lengths(data) / np.where(known, effort, 1) - 1), 0).sum(axis=1)
    if not partial.any():
        return []
    share = missed / passed.sum(axis=1).clip(1)
    row = int(share.argmax())
    return [
        f"{plural(partial.sum(), 'stratum was', 'strata were')} fished only in part, and fish that passed while the "
        f"trap was out are not counted. That leaves out roughly {number(missed[row].round())} fish"
        f"{f' in {data.years[row]}' if data.years else ''}, or "
        f"{f'{share[row]:.0%}' if share[row] >= 0.01 else 'under 1%'} of the total"
        f"{', and less in other years' if len(data.years) > 1 else ''}. To count them, set partial_effort=True "
        "(--partial-effort)."
    ]


def low_efficiency(fit: Any) -> list[str]:
    """A vague sd_p lets a tiny efficiency explain a small catch, which turns a few fish into very many."""
    data, passed, p = fit.model.setup.shown, _by_cell(fit, "U"), _by_cell(fit, "p")
    found = []
    for row, year in enumerate(data.years or [None]):
        if not (measured := data.recaptured[row] > 0).any():
            continue
        least = (data.recaptured[row] / data.marked[row].clip(1))[measured].min()
        total = passed[:, row].sum(axis=1, keepdims=True)
        inflated = data.fished[row] & (p[:, row] < least / _FAR_BELOW) & (passed[:, row] > 0.2 * total)
        if not (suspect := inflated.mean(axis=0) > 0.02).any():
            continue
        strata = listing(np.array(data.strata)[suspect])
        among = inflated.any(axis=1)
        found.append(
            f"In {among.mean():.0%} of the draws, the efficiency of stratum {strata}{f' of {year}' if year else ''} "
            f"({np.median(p[:, row][inflated]):.2g}) is far below every measured one (at least {least:.2g}), so "
            f"{plural(data.unmarked[row, suspect].sum(), 'fish', 'fish')} caught become about "
            f"{number(np.median(passed[among, row][:, suspect].sum(axis=1)))} passing. Without stratum {strata}, the "
            f"total is {number(np.median(passed[:, row][:, ~suspect].sum(axis=1)))}. If the trap worked as usual "
            "then, give sd_p a firmer prior such as HalfNormal(sigma=0.5), or let the curve jump there with "
            "`jump_after`."
        )
    return found


def thin_strata(data: TrapData) -> list[str]:
    """M_HB as published gives every stratum SDs of its own, however few years it has."""
    thin = (data.fished.sum(axis=0) < 4) | ((data.marked > 0).sum(axis=0) < 4)
    if not thin.any():
        return []
    return [
        f"With variance='stratum', strata {listing(np.array(data.strata)[thin], 20)} have catches or marks in "
        "fewer than four years, too few to estimate SDs of their own. Their prior is barely proper, so `total` "
        "is unreliable for any year in which they were unfished, and the sampler may struggle. Use "
        "`total_fished`, or variance='partial'."
    ]
