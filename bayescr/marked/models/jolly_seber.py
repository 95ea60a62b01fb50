"""Jolly-Seber in its POPAN form."""

import pymc as pm

from bayescr.marked.likelihoods.cjs import next_capture
from bayescr.marked.likelihoods.entry import arrivals
from bayescr.marked.models.open_population import OpenPopulation


class JollySeber(OpenPopulation):
    """Jolly-Seber (POPAN): abundance, entry and survival, if marked and unmarked animals are alike."""

    _name, _title = "js", "Jolly-Seber"
    _misfit_advice = "Let the rates vary with time, or try RET if animals skip years."

    def build(self) -> pm.Model:
        """A new, plain PyMC model with named dims."""
        releases, k = self._releases, len(self.data.occasions)
        with self._new_model() as model:
            phi, p = self._over_intervals("phi"), self._build_rate("p")
            b, v = self._entry(), self._loss_on_capture()
            not_yet_caught = arrivals(b, phi[..., None], 1 - p)
            self._observe_first_captures(not_yet_caught * p, p, alive=arrivals(b, phi[..., None], 1 - p * v))
            releases.observe(
                next_capture(phi[:, :-1], p[:, 1:], p[:, 1:], releases.cls, releases.occasion, k)
            )
        return model
