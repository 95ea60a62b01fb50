"""The commands that set models against each other."""

from collections.abc import Callable
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING, Any

import bayescr
from bayescr import catalog
from bayescr.cli import output
from bayescr.cli.commands import Command, Config, Json, Out, options_for, read
from bayescr.cli.options import Option, options_of, settle, taken_by, with_options
from bayescr.errors import InputError, listing
from bayescr.files import prepare_directory, spreadsheet_csv
from bayescr.machine import using_cores
from bayescr.progress import showing_progress, wants_progress
from bayescr.trap.data import TrapData
from bayescr.trap.setup.choice import trap_models

if TYPE_CHECKING:
    from bayescr.inference.fit import Fit
    from bayescr.trap.model import TrapModel

_MODELS = Option(
    "models", "Sequence[str]", "The trap models, as in m_hb,m_ar. By default, the published four.", "Model"
)


def _of_models(options: dict[str, Option], values: dict[str, Any]) -> dict[str, Any]:
    return {name: x for name, x in values.items() if options[name].section == "Model" and name != "models"}


def compare_command() -> Command:
    """``bayescr compare``."""
    options = {"models": _MODELS} | options_for(*catalog.TRAP_MODELS)

    def compare(
        files: list[Path], /, *, out: Out = None, config: Config = None, json: Json = False, **given: Any
    ) -> None:
        values = settle(options, given, config)
        if len(files) == 1 and files[0].suffix != ".nc":
            data = read(bayescr.read_trap, files[0], values)
            _compare_trap_models(data, _of_models(options, values), values, out, json)
            return
        if unused := sorted(set(values) - {"year"}):
            raise InputError(
                f"{listing(options[name].flag for name in unused)} cannot change fits that are saved."
            )
        fits = {str(file): bayescr.load(file) for file in files}
        folder = out and prepare_directory(out)
        comparison = bayescr.compare(fits, year=values.get("year"))
        output.show_comparison(comparison, json)
        if folder:
            output.write_comparison(comparison, folder, with_fits=False)

    return with_options(compare, options.values())


def _compare_trap_models(
    data: TrapData, of_models: dict[str, Any], values: dict[str, Any], out: Path | None, as_json: bool
) -> None:
    if len(data.years) > 1 and "year" not in of_models:
        raise InputError(
            f"Choose the year to compare on with --year. The file has {listing(data.years, 30)}."
        )
    names = values.get("models", catalog.PUBLISHED_TRAP_MODELS)
    models, left_out = trap_models(data, names, of_models, only_suitable="models" not in values)
    if len(models) < 2:
        raise InputError(
            " ".join(["A comparison needs two models or more, as in --models m_hb,m_ar.", *left_out])
        )
    folder = out and prepare_directory(out)
    with using_cores(values.get("cores")):
        with showing_progress(values.get("progress")):
            fits, sections = _fits_and_sections(models, values, for_report=bool(folder))
            comparison = bayescr.compare(fits)
        comparison.warnings += left_out
        output.show_comparison(comparison, as_json)
        if folder:
            output.write_comparison(comparison, folder, with_fits=True, sections=sections)


def _fits_and_sections(
    models: dict[str, "TrapModel"], values: dict[str, Any], *, for_report: bool
) -> tuple[dict[str, "Fit"], dict[str, Any]]:
    """Each fit is checked and drawn while the later ones are sampled."""
    from bayescr.inference.presenting.pages import section
    from bayescr.inference.sampling.background import in_background
    from bayescr.inference.sampling.fitting import checked_settings
    from bayescr.inference.sampling.tasks import prepared_fit

    order = sorted(models, key=lambda name: models[name].data.marked.size, reverse=True)
    cores, progress = values.get("cores"), wants_progress()
    output.say(f"Fitting {listing([model.kind.title for model in models.values()], 10)}")

    def task(name: str) -> Callable[[], "Fit"]:
        """The largest goes first, and has the progress bar. The others run beside it, unless `cores` is set."""
        settings = checked_settings(**taken_by(checked_settings, values))
        return prepared_fit(models[name], settings, cores=cores, progress=progress and name == order[0])

    fits, sections = {}, {}
    finished = in_background(map(task, order), ahead=len(order), at_once=1 if cores else 2)
    with showing_progress(False), closing(finished):
        for number, fit in finished:
            fits[order[number]] = fit
            if for_report:
                sections[order[number]] = section(fit)
    return {name: fits[name] for name in models}, sections


def backtest_command() -> Command:
    """``bayescr backtest``."""
    options = {name: x for name, x in options_for(*catalog.TRAP_MODELS).items() if x.section != "Sampling"}
    options |= options_of(bayescr.backtest, "Backtest")

    def backtest(
        file: Path, /, *, out: Out = None, config: Config = None, json: Json = False, **given: Any
    ) -> None:
        values = settle(options, given, config)
        data = read(bayescr.read_trap, file, values)
        folder = out and prepare_directory(out)
        result = bayescr.backtest(data, **taken_by(bayescr.backtest, values), **_of_models(options, values))
        output.show_results(result, json, "ranking")
        if folder:
            tables = {"ranking.csv": result.summary(), "gaps.csv": result.predictions}
            files = {name: spreadsheet_csv(table) for name, table in tables.items()}
            output.write_files(folder, {"report.html": result.page(), **files})

    return with_options(backtest, options.values())


def demo(
    *, out: Path = Path("bayescr-demo"), seed: int = 1, draws: int | None = None, json: Json = False
) -> None:
    """Compare the four trap models on simulated data, and write a report.

    Parameters
    ----------
    out
        The folder for the report.
    seed
        The same seed gives the same result.
    draws
        Draws per chain.
    """
    data = bayescr.example("smolts")
    output.say(repr(data))
    _compare_trap_models(data, {"year": data.years[-1]}, {"seed": seed, "draws": draws}, out, json)
