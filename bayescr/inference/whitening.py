"""Give a sampler coordinates in which it moves freely, whether a variable's data are rich or sparse.

A Normal variable x is rewritten as ``centre + scale * z``, where the centre and scale are those of its
approximate conditional posterior. Then z is Normal too, and the model is exactly the same. With no evidence
this is the non-centred form, and with much it is the centred one. A poor approximation only costs speed.
"""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt

SUFFIX = ":whitened"


class Evidence(NamedTuple):
    """Roughly what the data say about a variable: an estimate and its precision. Arrays or tensors."""

    estimate: Any
    information: Any

    def plus(self, other: "Evidence") -> "Evidence":
        """Both pieces of evidence together."""
        information = self.information + other.information
        pull = self.estimate * self.information + other.estimate * other.information
        return Evidence(pull / (information + 1e-12), information)

    def blurred(self, variance: Any) -> "Evidence":
        """The evidence about a mean, when the variable scatters around it with this variance."""
        return Evidence(self.estimate, self.information / (1 + self.information * variance))


def mean_and_sd(variable: pt.TensorVariable) -> list[pt.TensorVariable]:
    """The parameters of a `pm.Normal`."""
    return list(variable.owner.op.dist_params(variable.owner))


def whitened(
    model: pm.Model,
    evidence: Callable[[pm.Model], dict[str, Evidence]] | None,
    starts: Mapping[str, np.ndarray],
) -> pm.Model:
    """A copy in which each variable with evidence is a Deterministic of a new one, ``NAME:whitened``."""
    if evidence is None:
        return model
    with _without_initial_values(model) as own_starts:
        copy = model.copy()
    rewritten = {}
    with copy:
        for name, found in evidence(copy).items():
            rewritten[name] = _rewritten(copy[name], found, copy.named_vars_to_dims[name])
    result = pm.do(copy, rewritten)
    zeros = {
        f"{name}{SUFFIX}": np.zeros([len(model.coords[dim]) for dim in model.named_vars_to_dims[name]])
        for name in rewritten
    }
    for name, value in (zeros | dict(starts) | own_starts).items():
        if name not in rewritten:
            result.set_initval(result[name], value)
    return result


def _rewritten(variable: pt.TensorVariable, evidence: Evidence, dims: tuple[str, ...]) -> pt.TensorVariable:
    mean, sd = mean_and_sd(variable)
    variance = 1 / (1 / pt.sqr(sd) + evidence.information)
    scale = pt.sqrt(variance)
    shift = (
        (evidence.estimate - mean) * evidence.information * scale
    )  # From the mean to the centre, in scales.
    z = pm.Normal(f"{variable.name}{SUFFIX}", -shift, sd / scale, dims=dims)
    return mean + scale * (shift + z)


@contextmanager
def _without_initial_values(model: pm.Model) -> Iterator[dict[str, Any]]:
    """PyMC cannot copy a model that has any."""
    given = {var: value for var, value in model.rvs_to_initial_values.items() if value is not None}
    try:
        for var in given:
            model.set_initval(var, None)
        yield {var.name: value for var, value in given.items()}
    finally:
        for var, value in given.items():
            model.set_initval(var, value)
