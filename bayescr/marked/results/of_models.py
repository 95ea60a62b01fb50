"""Which sections make up each model's results."""

from functools import partial
from typing import Any

import pymc as pm
import pytensor.tensor as pt

from bayescr.inference.parts import FitResults, Section
from bayescr.marked.closed_setup import ClosedSetup, log_probabilities
from bayescr.marked.population import PopulationSetup
from bayescr.marked.results.abundance import Abundance, Entry
from bayescr.marked.results.breeding import Breeding
from bayescr.marked.results.cjs_checks import ContingencyTests
from bayescr.marked.results.closed import ClosedAbundance, PeriodAbundance
from bayescr.marked.results.design_hints import DesignHints
from bayescr.marked.results.rates import Rates
from bayescr.marked.results.recaptures import Recaptures, identifying_cells
from bayescr.marked.results.tags import Tags
from bayescr.marked.robust_setup import RobustSetup
from bayescr.marked.setup import CaptureSetup


def cjs_results(setup: CaptureSetup) -> FitResults:
    advice = "See the tests of transience and trap response, or let the rates vary with time."
    return FitResults(
        Rates(setup, partial(identifying_cells, setup)),
        Recaptures(setup, advice),
        ContingencyTests(),
        DesignHints(setup),
    )


def closed_results(setup: ClosedSetup, others: list[str]) -> FitResults:
    def predictions(graph: pm.Model) -> list[Any]:
        return [pt.exp(log_probabilities(setup, graph))]

    return FitResults(ClosedAbundance(setup), Rates(setup, predictions, others=others))


def multistate_results(setup: CaptureSetup) -> FitResults:
    advice = (
        "Let the rates vary with time or age. Animals may also remember where they were, or be transients."
    )
    return FitResults(Rates(setup, partial(identifying_cells, setup)), Recaptures(setup, advice))


def robust_results(setup: RobustSetup) -> FitResults:
    advice = (
        "Let p vary with time and visit, or try emigration='markov'. If animals differ in p, N is too low."
    )
    return FitResults(
        PeriodAbundance(setup), Rates(setup, partial(identifying_cells, setup)), Recaptures(setup, advice)
    )


def tag_loss_results(setup: CaptureSetup, others: list[str]) -> FitResults:
    advice = (
        "Let loss vary with tag or age, or the rates with time. With permanent marks, set dependent=True."
    )
    return FitResults(
        Rates(setup, partial(identifying_cells, setup), others=others), Recaptures(setup, advice)
    )


def jolly_seber_results(setup: PopulationSetup) -> FitResults:
    return _population(setup, "Let the rates vary with time, or try RET if animals skip years.", Section())


def jstl_results(setup: PopulationSetup, recycling: bool) -> FitResults:
    advice = (
        "Let the rates vary with time, or retention with age. "
        "An animal's two tags may be lost together, which makes survival far too low. "
        "`TagLoss` allows for that, given some permanent marks."
    )
    return _population(setup, advice, Tags(setup, recycling), recycling=recycling)


def ret_results(setup: PopulationSetup, longest: int) -> FitResults:
    advice = "Try a longer max_return, or let the rates vary with time."
    return _population(setup, advice, Breeding(setup, longest), *(["return_time"] if longest > 1 else []))


def _population(
    setup: PopulationSetup, advice: str, own: Section, *shares: str, recycling: bool = False
) -> FitResults:
    rates = Rates(setup, partial(identifying_cells, setup), ["b", *shares])
    return FitResults(
        Abundance(setup, recycling=recycling),
        rates,
        Recaptures(setup, advice),
        own,
        Entry(setup),
        DesignHints(setup),
    )
