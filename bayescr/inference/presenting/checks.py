"""Checks of a fit, in words."""

import html
import textwrap
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayescr.errors import as_keywords, as_options, listing, plural
from bayescr.text import as_html, p_text

MAX_R_HAT = 1.01
MIN_ESS = 400
CAUTION = "Caution"


@dataclass(frozen=True)
class Finding:
    """The outcome of one check."""

    name: str
    ok: bool
    text: str
    cause: str = ""
    """What a failure shows, where that would make other checks fail too."""
    explained_by: tuple[str, ...] = ()
    """The causes that would make this one fail. If one of them was found, this is not warned of as well."""


def caution(text: str, cause: str = "", explained_by: tuple[str, ...] = ()) -> Finding:
    """A reason to doubt a fit that has no counterpart when all is well."""
    return Finding(CAUTION, False, text, cause, explained_by)


def root_cause_warnings(findings: Iterable[Finding]) -> list[str]:
    """The texts of the failed checks, less those that are only symptoms of another failure."""
    failed = [finding for finding in findings if not finding.ok]
    causes = {finding.cause for finding in failed}
    return [finding.text for finding in failed if causes.isdisjoint(finding.explained_by)]


@dataclass(frozen=True, repr=False)
class Checks:
    """What `Fit.check` found. Iterate for each finding's `name`, `ok` and `text`."""

    findings: tuple[Finding, ...]

    @property
    def ok(self) -> bool:
        """Whether every check passed."""
        return all(finding.ok for finding in self)

    def __iter__(self) -> Iterator[Finding]:
        return iter(self.findings)

    def __repr__(self) -> str:
        return "\n".join(
            textwrap.fill(f"{'ok  ' if f.ok else 'LOOK'}  {f.name}: {f.text}", 100, subsequent_indent=" " * 6)
            for f in self
        )

    def _repr_html_(self) -> str:
        items = (
            f"<li>{'&#10003;' if f.ok else '&#9888;'} <b>{html.escape(f.name)}.</b> {as_html(f.text)}</li>"
            for f in self
        )
        return f'<ul style="list-style: none; padding-left: 0">{"".join(items)}</ul>'


def sampler_findings(
    table: pd.DataFrame,
    divergences: int,
    draws: int,
    target_accept: float,
    *,
    has_sds: bool = True,
    has_command: bool = True,
) -> list[Finding]:
    """R-hat, ESS and divergences, each with its remedy. `draws` is per chain.

    With `has_command`, the model can be fitted from the command line, so a remedy gives its flag too.
    """
    written = as_options if has_command else as_keywords
    more = f"Fit again with {written({'draws': 4 * draws})}"
    unmixed = table["r_hat"][table["r_hat"] > MAX_R_HAT].sort_values(ascending=False)
    ess = table.filter(like="ess_").min(axis=1)
    noisy = ess[ess < MIN_ESS].sort_values()
    if table["r_hat"].isna().all():
        text = "Convergence cannot be checked, because no estimate has finite draws that vary. Do not report this fit."
        return [Finding("R-hat", False, text, "unmixed")]
    mixing = f"The chains agree: the largest R-hat is {table['r_hat'].max():.3f}."
    if len(unmixed):
        worst = f"up to {unmixed.iloc[0]:.3f}" if unmixed.iloc[0] < 1000 else "above 1,000"
        mixing = (
            f"The chains disagree about {listing(unmixed.index, 4)} (R-hat {worst}; it should "
            f"be at most {MAX_R_HAT}). Do not report those yet. {more}, and simplify the model if that fails."
        )
    precision = f"There are enough effective draws: at least {ess.min():,.0f}."
    if len(noisy):
        precision = (
            f"Too few effective draws for {listing(noisy.index, 4)} (ESS down to {noisy.iloc[0]:.0f}; it should "
            f"be at least {MIN_ESS}), so their intervals are rough. {more}."
        )
    geometry = "The sampler had no divergences."
    if divergences:
        which = " on the SDs" if has_sds else ""
        higher = f"Fit again with {written({'target_accept': 0.99})}. If they remain, use"
        geometry = (
            f"The sampler had {plural(divergences, 'divergence')}, so it may have missed part of the posterior. "
            f"{higher if target_accept < 0.99 else 'Use'} firmer priors{which}, or a simpler model."
        )
    return [
        Finding("R-hat", unmixed.empty, mixing, "unmixed", ("modes", "peaks")),
        Finding("ESS", noisy.empty, precision, explained_by=("unmixed",)),
        Finding("Divergences", not divergences, geometry),
    ]


def freeman_tukey(counts: np.ndarray, expected: np.ndarray) -> np.ndarray:
    """The discrepancy of counts from their expectation, for each draw along the first axis."""
    return ((np.sqrt(counts) - np.sqrt(expected)) ** 2).reshape(len(expected), -1).sum(axis=1)


class Replicates(NamedTuple):
    """Some counts, and their expected and replicated values with the draws along the first axis."""

    what: str
    counts: np.ndarray
    expected: np.ndarray
    replicated: np.ndarray

    def discrepancies(self) -> tuple[np.ndarray, np.ndarray]:
        """The Freeman-Tukey discrepancies of the real and of the replicated counts, for each draw."""
        return freeman_tukey(self.counts, self.expected), freeman_tukey(self.replicated, self.expected)


def predictive_finding(replicates: Replicates, advice: str, explained_by: tuple[str, ...] = ()) -> Finding:
    """Read out a posterior predictive p-value, from the discrepancies of real and replicated data."""
    what, (observed, replicated) = replicates.what, replicates.discrepancies()
    if not np.isfinite(observed).all():
        text = f"The {what} could not be checked, because some of their predictions are not finite numbers."
        return Finding(f"Predictive check of the {what}", False, text)
    p_value = float(np.mean(replicated >= observed))
    name, test = f"Predictive check of the {what}", f"Freeman-Tukey {p_text(p_value, 2)}"
    if p_value >= 0.05:
        text = f"The {what} are like those that the model predicts ({test})."
    else:
        text = f"The {what} vary more than the model allows ({test}). {advice}"
    return Finding(name, p_value >= 0.05, text, what, explained_by)
