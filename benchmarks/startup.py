"""Whole small fits, as multiples of the time that Python takes to import PyMC and ArviZ."""

from collections.abc import Callable
from statistics import median

from benchmarks.measure import Run, field_data, import_seconds, new_installation, print_header, print_row


def _against_import(run: Callable[[], Run], repeats: int) -> str:
    """Each fit is set against the imports just before and after it, since a shared machine's speed drifts."""
    imports, fits = [import_seconds()], []
    for _ in range(repeats):
        fits.append(run().seconds)
        imports.append(import_seconds())
    ratio = median(fit / median(imports[i : i + 2]) for i, fit in enumerate(fits))
    return f"{median(fits):.1f} s ({ratio:.1f})"


def startup() -> None:
    print_header(
        'In brackets, as a multiple of `python -c "import pymc, arviz"`', "Fit", "First run", "Later run"
    )
    for model, name, options in [
        ("cjs", "histories/dipper.inp", []),
        ("jstl", "tags/elephant_seals.txt", []),
        ("ret", "histories/leatherback_encounters.csv", []),
        ("m_hw", "trap/marsh_chinook_weekly.csv", ["--year", "2014"]),
        ("m_spline", "trap/marsh_chinook_weekly.csv", ["--year", "2014"]),
    ]:
        with new_installation(["fit", model, field_data(name), *options]) as run:
            print_row(f"`{model}` on {name.split('/')[1]}", _against_import(run, 1), _against_import(run, 5))
