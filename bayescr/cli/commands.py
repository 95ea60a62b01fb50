"""The commands. Those whose options come from a model are made only when they are asked for."""

from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

from cyclopts import Parameter

import bayescr
from bayescr import catalog
from bayescr.cli import output
from bayescr.cli.options import Option, options_of, settle, taken_by, with_options
from bayescr.errors import InputError, listing, unknown
from bayescr.files import prepare_directory

Command = Callable[..., None]
Out = Annotated[Path | None, Parameter(help="A folder for the results. Without it, nothing is written.")]
Config = Annotated[Path | None, Parameter(help="A TOML file of options. The command line overrides it.")]
Json = Annotated[bool, Parameter(negative="", help="Print one JSON object.")]


def _options_for(*names: str) -> dict[str, Option]:
    options: dict[str, Option] = {}
    for entry in map(catalog.look_up, names):
        options |= options_of(entry.reader, "Reading") | options_of(entry.model, "Model")
        options |= options_of(entry.model.fit, "Sampling")
    return options


def read(reader: Callable[..., Any], file: Path, values: dict[str, Any]) -> Any:
    """Read a file with the options that are the reader's, and pass on its notes."""
    data = reader(file, **taken_by(reader, values))
    for note in data.notes:
        output.say(f"Note: {note}")
    return data


def fit_command(name: str) -> Command:
    """``bayescr fit NAME``."""
    entry, options = catalog.look_up(name), _options_for(name)

    def fit(
        file: Path, /, *, out: Out = None, config: Config = None, json: Json = False, **given: Any
    ) -> None:
        values = settle(options, given, config, name)
        model = entry.model(read(entry.reader, file, values), **taken_by(entry.model, values))
        folder = out and prepare_directory(out)
        result = model.fit(**taken_by(model.fit, values))
        output.show_fit(result, json)
        if folder:
            output.write_fit(result, folder)

    return with_options(fit, options.values())


def compare_command() -> Command:
    """``bayescr compare``."""
    options = _options_for(*catalog.TRAP_MODELS)

    def compare(
        files: list[Path], /, *, out: Out = None, config: Config = None, json: Json = False, **given: Any
    ) -> None:
        values = settle(options, given, config)
        if len(files) == 1 and files[0].suffix != ".nc":
            _compare_trap_models(read(bayescr.read_trap, files[0], values), values, out, json)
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


def _compare_trap_models(data: Any, values: dict[str, Any], out: Path | None, as_json: bool) -> None:
    if len(data.years) > 1 and "year" not in values:
        raise InputError(
            f"Choose the year to compare on with --year. The file has {listing(data.years, 30)}."
        )
    types = {name: catalog.look_up(name).model for name in catalog.TRAP_MODELS}
    skipped = []
    if len(data.years) < 2:
        del types["m_hb"]
        skipped.append("M_HB was left out, because it needs at least two years.")

    # Each model takes the priors that it has a use for.
    priors = values.pop("priors", {})
    plain = {name: kind(data, **taken_by(kind, values)) for name, kind in types.items()}
    known = {
        name: {*model.priors, *(p.replace("precision_", "sd_") for p in model.priors)}
        for name, model in plain.items()
    }
    for prior in set(priors).difference(*known.values()):
        raise unknown("prior", prior, sorted(set().union(*known.values())))
    models = {
        name: kind(data, **taken_by(kind, values), priors={p: priors[p] for p in priors if p in known[name]})
        for name, kind in types.items()
    }
    folder = out and prepare_directory(out)
    fits = {}
    for name, model in models.items():
        output.say(f"Fitting {model.kind.title}")
        fits[name] = model.fit(**taken_by(model.fit, values))
    comparison = bayescr.compare(fits)
    comparison.warnings += skipped
    output.show_comparison(comparison, as_json)
    if folder:
        output.write_comparison(comparison, folder, with_fits=True)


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
    _compare_trap_models(data, {"year": data.years[-1], "seed": seed, "draws": draws}, out, json)


def report(file: Path, /, *, out: Out = None, json: Json = False) -> None:
    """Show a saved fit and its checks. With --out, write its HTML report and tables."""
    fit = bayescr.load(file)
    folder = out and prepare_directory(out)
    output.show_fit(fit, json)
    if not json:
        print(fit.check())
    if folder:
        output.write_fit(fit, folder)
    else:
        output.say("Add --out DIR to write the HTML report.")
