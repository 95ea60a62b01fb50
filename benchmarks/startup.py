"""Whole small fits, as multiples of the time that Python takes to import PyMC."""

from benchmarks.measure import field_data, first_and_later, median_run, print_header, print_row


def startup() -> None:
    unit = median_run(["-c", "import pymc"], repeats=5).seconds
    print_header(
        f'`python -c "import pymc"` takes {unit:.2f} s', "Fit", "First run", "Ratio", "Later run", "Ratio"
    )
    for model, name, options in [
        ("cjs", "histories/dipper.inp", []),
        ("jstl", "tags/elephant_seals.txt", []),
        ("ret", "histories/leatherback_encounters.csv", []),
        ("m_hw", "trap/marsh_chinook_weekly.csv", ["--year", "2014"]),
    ]:
        runs = first_and_later(["fit", model, field_data(name), *options])
        figures = (text for run in runs for text in (f"{run.seconds:.1f} s", f"{run.seconds / unit:.1f}"))
        print_row(f"`{model}` on {name.split('/')[1]}", *figures)
