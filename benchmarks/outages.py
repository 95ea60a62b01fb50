"""What M_AR and a backtest cost, on eleven years of Marsh Creek Chinook."""

import json
from functools import partial

from benchmarks.measure import field_data, median_run, print_header, print_row, run_python


def outages() -> None:
    path = field_data("trap/marsh_chinook_weekly.csv")
    print_header("Eleven years of Chinook, with default settings", "Command", "Time", "Peak memory")
    for words, repeats in [(["fit", "m_hb"], 3), (["fit", "m_ar"], 3), (["backtest"], 1)]:
        run = median_run(partial(run_python, ["-m", "bayescr", *words, path, "--seed", 1, "--json"]), repeats)
        print_row(f"`{' '.join(words)}`", f"{run.seconds:.1f} s", f"{run.megabytes:.0f} MB")
    print_header("That backtest", "Model", "Typical miss", "Coverage", "Score")
    for row in json.loads(run.output)["ranking"]:
        print_row(
            row["model"],
            *(f"{row[x]:.2f} ({row[x + '_se']:.2f})" for x in ("typical_miss", "coverage", "score")),
        )
