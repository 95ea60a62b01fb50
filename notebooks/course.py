"""What the notebooks share: a simulated river, tables and figures of posteriors, and two raw field files."""

from collections.abc import Mapping, Sequence
from typing import Any

import arviz as az
import graphviz
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import rdata
from matplotlib.axes import Axes
from scipy.special import expit, logit

from bayescr.examples.download import fetch
from bayescr.examples.field import FIELD_DATA, read_seal_records

az.rcParams["stats.ci_prob"] = 0.95
if "stats.round_to" in az.rcParams:  # ArviZ 1 would round an elpd of -2,537 to -2,500.
    az.rcParams["stats.round_to"] = 2
plt.rcParams.update(
    {
        "figure.figsize": (8, 3.2),
        "figure.constrained_layout.use": True,
        "axes.spines.top": False,
        "axes.spines.right": False,
        "axes.prop_cycle": plt.cycler(color=["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "black"]),
        "legend.frameon": False,
    }
)
_INTERVAL = ["median", "lower", "upper"]
_CHECKS = ["ess_bulk", "ess_tail", "r_hat"]


def river(
    *,
    sizes: Sequence[float] = (50_000,),
    flood: float = 1.5,
    pulse: float = 0,
    out: Sequence[int] = (),
    marks: int = 100,
    seed: int = 1,
) -> tuple[pd.DataFrame, np.ndarray]:
    """Simulated counts for 20 weeks of each year from 2001, and the fish that passed in each week of the last.

    Parameters
    ----------
    sizes
        The expected run in each year.
    flood
        How far logit efficiency falls at the peak of the run, when the water is high.
    pulse
        The height of a second, short peak in week 16, as a share of the first.
    out
        The weeks of the last year in which the trap did not fish.
    marks
        The fish that are marked each week.
    """
    rng, week = np.random.default_rng(seed), np.arange(1, 21)
    peak = np.exp(-0.5 * ((week - 9) / 3.5) ** 2)
    curve = peak + pulse * np.exp(-0.5 * ((week - 16) / 0.8) ** 2)
    years = []
    for year, size in enumerate(sizes, start=2001):
        passed = rng.poisson(size * curve / curve.sum() * rng.lognormal(0, 0.2, 20))
        p = expit(logit(0.25) - flood * peak + rng.normal(0, 0.2, 20))
        counts = {"marked": marks, "recaptured": rng.binomial(marks, p), "unmarked": rng.binomial(passed, p)}
        years.append(pd.DataFrame({"year": year, "week": week, **counts}).astype({"unmarked": "Int64"}))
    years[-1].loc[np.isin(week, out), ["marked", "recaptured", "unmarked"]] = [0, 0, pd.NA]
    return pd.concat(years, ignore_index=True), passed


def summary(idata: Any, names: Sequence[str], truth: Mapping[str, Any] | None = None) -> pd.DataFrame:
    """The median and 95% interval of each named variable, with ArviZ's ESS and R-hat.

    `truth` has the true value or values of some of them, by the variable's name or the row's.
    """
    tables, truth = [], dict(truth or {})
    for name in [names] if isinstance(names, str) else names:
        checks = az.summary(idata, var_names=[name], kind="diagnostics", round_to="none")
        draws = idata.posterior[name].to_numpy()
        if name in truth:
            truth |= zip(checks.index, np.broadcast_to(truth[name], draws.shape[2:]).flat, strict=True)
        quantiles = np.quantile(draws.reshape(-1, len(checks)), [0.5, 0.025, 0.975], axis=0)
        table = intervals(pd.DataFrame(quantiles.T, checks.index, _INTERVAL), truth)
        tables.append(table.join(checks[_CHECKS].apply(_as_text)))
    joined = pd.concat(tables).fillna("")
    return joined[[*joined.columns.drop(_CHECKS), *_CHECKS]]


def _as_text(check: pd.Series) -> pd.Series:
    return check.map(("{:.3f}" if check.name == "r_hat" else "{:.0f}").format)


def intervals(table: pd.DataFrame, truth: Mapping[str, Any] | None = None) -> pd.DataFrame:
    """The medians and intervals of a table as text, with digits to suit each width, beside any true values."""
    rows = {}
    for name, row in table[_INTERVAL].iterrows():
        decimals = _decimals(row)
        rows[name] = {column: f"{value:,.{decimals}f}" for column, value in row.items()}
        if truth and name in truth:
            is_inside = row["lower"] <= truth[name] <= row["upper"]
            rows[name] |= {"truth": f"{truth[name]:,.{decimals}f}", "inside": "yes" if is_inside else "no"}
    return pd.DataFrame(rows).T.fillna("")


def _decimals(row: pd.Series) -> int:
    """Enough for three digits of the interval's width, and two of a positive median. A count needs none."""
    width = row["upper"] - row["lower"]
    if not 0 < width < np.inf:
        return 3
    if row["median"] % 1 == 0 and row["lower"] >= 10:
        return 0
    for_median = 1 - np.floor(np.log10(row["median"])) if row["lower"] > 0 else 0
    return int(max(2 - np.floor(np.log10(width)), for_median, 0))


def show_truth(ax: Axes, x: Sequence[float], y: Sequence[float]) -> Any:
    """Draw the simulated truth behind a plot's estimates, name it in a legend, and return the figure."""
    line = ax.plot(x, y, color="black", linestyle="--", linewidth=1, zorder=1.5, label="Truth")
    ax.set_ylim(top=max(ax.get_ylim()[1], 1.05 * np.max(y)))
    ax.legend(handles=line if ax.figure.legends else None, fontsize="small")
    return ax.figure


def states(*moves: tuple[str, str, str], unseen: Sequence[str] = ()) -> graphviz.Digraph:
    """A diagram of states, from each move's start, end and chance. Those in `unseen` are dashed."""
    font = {"fontname": "Helvetica", "fontsize": "12"}
    diagram = graphviz.Digraph(graph_attr={"rankdir": "LR"}, node_attr=font, edge_attr=font)
    for start, end, chance in moves:
        diagram.edge(start, end, f" {chance} ")
    for name in unseen:
        diagram.node(name, style="dashed")
    return diagram


def overlay(
    posteriors: Mapping[str, Any], names: Sequence[str], truth: Mapping[str, Any] | None = None
) -> None:
    """A panel for each named variable, with a histogram of its draws from each posterior."""
    figure, axes = plt.subplots(1, len(names), squeeze=False, figsize=(8, 2.8))
    for ax, name in zip(axes[0], names, strict=True):
        draws = {label: np.ravel(posterior[name]) for label, posterior in posteriors.items()}
        ends = np.quantile(np.concatenate(list(draws.values())), [0.001, 0.995])
        bins = np.linspace(*ends, 50)
        are_counts = all(np.all(values == values.round()) for values in draws.values())
        if are_counts:  # Each bar then holds as many whole numbers.
            bins = np.arange(ends[0].round() - 0.5, ends[1], np.ceil(bins[1] - bins[0]))
        for label, values in draws.items():
            ax.hist(values, bins, density=True, alpha=0.55, label=label)
        if truth and name in truth:
            ax.axvline(np.mean(truth[name]), color="black", linestyle="--", label="Truth")
        ax.set(xlabel=name, yticks=[])
        ax.locator_params(axis="x", nbins=5)
    figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=5)


def marsh_creek_records() -> pd.DataFrame:
    """The crew's records that are behind ``bcr.example("marsh_creek")``."""
    [records] = rdata.read_rda(fetch(FIELD_DATA["marsh_creek"].remote), default_encoding="ascii").values()
    return records.assign(PT2Date=pd.to_datetime(records["PT2Date"].astype(str)))


def seal_records() -> tuple[np.ndarray, np.ndarray]:
    """The records behind ``bcr.example("elephant_seals")``, as two matrices of seals by occasions.

    The first says whether a seal was seen. The second has the tags that it had then, or -1 if none were counted.
    """
    return read_seal_records(fetch(FIELD_DATA["elephant_seals"].remote))
