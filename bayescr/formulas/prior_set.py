"""The priors of one model, and the PyMC variables that they make."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.transforms import Interval

from bayescr.errors import InputError, listing, unknown
from bayescr.formulas.priors import Prior, as_doubles, as_prior

VAGUE_PRECISION = Prior("Gamma", alpha=0.001, beta=0.001)
_LEAST_PRECISION = 1e-4
"""An SD of 100 on the log scale. Gamma(0.001, 0.001) has half its mass where doubles overflow."""


class PriorSet(Mapping[str, Prior]):
    """The priors in force, by name. It cannot be edited, since a built model would not follow.

    Parameters
    ----------
    variables
        The variable that a prior is placed on, where that has another name.
    predictors
        They add the priors of their coefficients.
    """

    def __init__(
        self,
        defaults: Mapping[str, Prior],
        chosen: Mapping[str, Prior],
        predictors: Iterable[Any] = (),
        variables: Mapping[str, str] | None = None,
    ) -> None:
        self._variables = dict(variables or {})
        for predictor in predictors:
            defaults = {**defaults, **predictor.default_priors}
            self._variables |= predictor.prior_variables
        self._priors = _resolve(defaults, chosen)

    def __getitem__(self, name: str) -> Prior:
        return self._priors[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._priors)

    def __len__(self) -> int:
        return len(self._priors)

    def __or__(self, other: Mapping[str, Prior]) -> dict[str, Prior]:
        return {**self, **other}

    def __ror__(self, other: Mapping[str, Prior]) -> dict[str, Prior]:
        return {**other, **self}

    def copy(self) -> dict[str, Prior]:
        """The priors as a dict, to change and give to a new model."""
        return dict(self)

    def __repr__(self) -> str:
        return repr(self._priors)

    def variable(self, name: str) -> str:
        """The variable that a prior is placed on."""
        return self._variables.get(name, name)

    def restored(self, stored: Mapping[str, Any]) -> "PriorSet":
        """With the priors that a saved fit had, even if the defaults have changed since."""
        priors = {name: as_prior(name, prior) for name, prior in stored.items()}
        flat = {
            name: prior for name, prior in self.items() if prior.distribution == "Flat" and name not in priors
        }
        return PriorSet(priors | flat, {}, (), self._variables)

    def create(self, name: str, dims: str | tuple[str, ...] | None = None) -> pt.TensorVariable:
        """Add a variable with this prior to the model in context."""
        prior, variable, dims = self[name], self.variable(name), dims or None
        if prior.distribution == "Dirichlet":
            shape = [
                len(pm.modelcontext(None).coords[dim])
                for dim in ([dims] if isinstance(dims, str) else dims or ())
            ]
            return pm.Dirichlet(variable, np.full(shape, prior.parameters["a"]), dims=dims)
        if _is_too_vague(name, prior):
            return self._undrawable(name, dims)
        return getattr(pm, prior.distribution)(variable, **as_doubles(prior), dims=dims)

    def sd(self, name: str, dims: str | tuple[str, ...] | None = None) -> pt.TensorVariable:
        """Add ``sd_<name>``, from a prior on itself or on its precision."""
        if f"sd_{name}" in self:
            return self.create(f"sd_{name}", dims)
        return pm.Deterministic(
            f"sd_{name}", 1 / pt.sqrt(self.create(f"precision_{name}", dims)), dims=dims or None
        )

    def check_drawable(self) -> None:
        """Refuse to simulate from a prior that is flat, or whose draws overflow."""
        vague = {name: prior for name, prior in self.items() if _is_too_vague(name, prior)}
        if not vague:
            return
        instead = {
            name.replace("precision_", "sd_"): "Normal(mu=5, sigma=3)"
            if prior.distribution == "Flat"
            else "HalfNormal(sigma=1)"
            for name, prior in vague.items()
        }
        raise InputError(
            f"The prior on {listing(f'{name} ({prior})' for name, prior in vague.items())} is too vague to draw from, "
            f"so there is no prior predictive check. Replace it, as with priors={instead}."
        )

    def _undrawable(self, name: str, dims: str | tuple[str, ...] | None) -> pt.TensorVariable:
        """A variable with its prior's density, which says why it cannot be drawn where PyMC would overflow."""
        prior = self[name]
        is_flat, floor = prior.distribution == "Flat", _LEAST_PRECISION if prior == VAGUE_PRECISION else 0.0
        return pm.CustomDist(
            self.variable(name),
            logp=lambda value: pm.logp(prior.dist(), value),
            random=lambda rng, size: self.check_drawable(),
            support_point=lambda rv, size: (
                pt.full(size, 0.0 if is_flat else 1.0, "float64")
                if dims
                else pt.as_tensor(np.float64(not is_flat))
            ),
            default_transform=None if is_flat else Interval(floor, None),
            dims=dims,
            class_name=prior.distribution,
        )


def _is_too_vague(name: str, prior: Prior) -> bool:
    is_precision = name.startswith("precision_") and prior.distribution == "Gamma"
    return prior.distribution == "Flat" or (is_precision and prior.parameters.get("alpha", 1) <= 0.1)


def _resolve(defaults: Mapping[str, Prior], chosen: Mapping[str, Prior]) -> dict[str, Prior]:
    """The priors in force. A prior on ``precision_x`` may be replaced by one on ``sd_x``."""
    as_sd = {name.replace("precision_", "sd_"): name for name in defaults if name.startswith("precision_")}
    priors = dict(defaults)
    for name, prior in chosen.items():
        replaced = as_sd.get(name, name)
        if replaced not in defaults:
            raise unknown("prior", name, [*defaults, *as_sd])
        if replaced != name and replaced in chosen:
            raise InputError(f"Give a prior for {name} or for {replaced}, not both.")
        if (prior.distribution == "Dirichlet") != (defaults[replaced].distribution == "Dirichlet"):
            raise InputError(
                f"{prior} does not suit {name}. Shares that sum to 1, and only those, take Dirichlet(a=...)."
            )
        if prior.distribution == "Flat" and defaults[replaced] != prior:
            raise InputError(f"A Flat prior on {name} could leave the posterior improper. Try a wide Normal.")
        low, high = defaults[replaced].support
        if prior.support[0] < low or prior.support[1] > high:
            raise InputError(
                f"{name} lies between {low:g} and {high:g}, but {prior} reaches outside that. "
                f"Try a {'Beta' if high == 1 else 'HalfNormal or Gamma'} prior."
            )
        del priors[replaced]
        priors[name] = prior
    return priors
