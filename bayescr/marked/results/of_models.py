"""Which sections make up each model's results."""

from functools import partial

from bayescr.inference.parts import FitResults, Section
from bayescr.marked.population import PopulationSetup
from bayescr.marked.results.abundance import Abundance, Entry
from bayescr.marked.results.breeding import Breeding
from bayescr.marked.results.cjs_checks import ContingencyTests
from bayescr.marked.results.rates import Rates
from bayescr.marked.results.recaptures import Recaptures, identifying_cells
from bayescr.marked.results.tags import Tags
from bayescr.marked.setup import CaptureSetup


def cjs_results(setup: CaptureSetup) -> FitResults:
    advice = "See the tests of transience and trap response, or let the rates vary with time."
    return FitResults(
        Rates(setup, partial(identifying_cells, setup)), Recaptures(setup, advice), ContingencyTests()
    )


def jolly_seber_results(setup: PopulationSetup) -> FitResults:
    return _population(setup, "Let the rates vary with time, or try RET if animals skip years.", Section())


def jstl_results(setup: PopulationSetup, recycling: bool) -> FitResults:
    advice = "Let the rates vary with time, or retention with age. An animal's two tags may be lost together."
    return _population(setup, advice, Tags(setup, recycling), recycling=recycling)


def ret_results(setup: PopulationSetup, longest: int) -> FitResults:
    advice = "Try a longer max_return, or let the rates vary with time."
    return _population(setup, advice, Breeding(setup, longest), *(["return_time"] if longest > 1 else []))


def _population(
    setup: PopulationSetup, advice: str, own: Section, *shares: str, recycling: bool = False
) -> FitResults:
    rates = Rates(setup, partial(identifying_cells, setup), ["b", *shares])
    return FitResults(
        Abundance(setup, recycling=recycling), rates, Recaptures(setup, advice), own, Entry(setup)
    )
