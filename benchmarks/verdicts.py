"""Hide part of each Marsh Creek year in turn, and see how near the recommended total comes to the whole data's."""

from functools import partial
from typing import Any

import bayescr as bcr
from bayescr.catalog import PUBLISHED_TRAP_MODELS, TRAP_MODELS, look_up, title_of
from benchmarks.measure import field_data, print_header, print_row

_GAPS = {
    "Weeks 27 to 30 out": (range(27, 31), True),
    "The same weeks without marks": (range(27, 31), False),
    "Weeks 36 to 39 out": (range(36, 40), True),
    "Weeks 37 to 44 out, to the season's end": (range(37, 45), True),
}
"""The weeks that lose their marks, and whether they lose their catch too."""


def _read(**options: Any) -> Any:
    """Weeks 12 to 44, which every year fished."""
    path = field_data("trap/marsh_chinook_weekly.csv")
    return bcr.read_trap(path, first_stratum=12, last_stratum=44, **options)


def _with_gap(gap: str, year: int, total: float, seed: int) -> tuple[Any, dict[str, float]]:
    weeks, is_out = _GAPS[gap]
    cells = [f"{year}:{week}" for week in weeks]
    return (_read(set_aside_marks=cells, set_aside_catch=cells if is_out else []), year), {
        f"total[{year}]": total
    }


def _model(name: str, data_and_year: tuple[Any, int]) -> Any:
    make: Any = look_up(name).model
    return make(data_and_year[0], year=data_and_year[1])


def _published_four(data_and_year: tuple[Any, int]) -> dict[str, Any]:
    return {name: _model(name, data_and_year) for name in PUBLISHED_TRAP_MODELS}


def verdicts() -> None:
    """The reference is M_HW's median on the whole data."""
    totals = bcr.WithinYear(_read()).fit(seed=1).table("totals")["median"]
    scenarios = [
        {"gap": gap, "year": year, "total": total} for gap in _GAPS for year, total in totals.items()
    ]
    analyses: dict[str, Any] = {name: partial(_model, name) for name in TRAP_MODELS}
    results = bcr.Study(_with_gap, scenarios, analyses | {"recommended": _published_four}).run(replicates=1)
    means = results.summary().groupby(["gap", "analysis"])[["relative_mae", "coverage"]].mean()
    names = [*TRAP_MODELS, "recommended"]
    print_header("Mean absolute error, and coverage", "What the year lacks", *map(title_of, names))
    for gap in _GAPS:
        print_row(gap, *("{:.0%}, {:.0%}".format(*means.loc[gap, name]) for name in names))
    print(*results.warnings, sep="\n")
