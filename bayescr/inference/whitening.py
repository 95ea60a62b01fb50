"""A Normal variable that NUTS can move through freely, whether its data are rich or sparse."""

from typing import Any, NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform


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


def whitened_normal(name: str, mean: Any, sd: Any, evidence: Evidence, dims: Any) -> pt.TensorVariable:
    """``pm.Normal(name, mean, sd)``, sampled in units of its approximate conditional posterior.

    With no evidence this is the non-centred form, and with much it is the centred one. The posterior
    is the same whatever the evidence says: a poor approximation only costs speed.
    """
    return pm.CustomDist(
        name,
        *(pt.as_tensor(part).astype("float64") for part in (mean, sd, *evidence)),
        dist=_normal,
        logp=_logp,
        support_point=_support_point,
        default_transform=_Whitening(),
        dims=dims,
        class_name="Normal",
    )


def _normal(mean: Any, sd: Any, estimate: Any, information: Any, size: Any) -> Any:
    return pm.Normal.dist(mean, sd, size=size)


def _logp(value: Any, mean: Any, sd: Any, estimate: Any, information: Any) -> Any:
    return -0.5 * (pt.sqr(value - mean) * (1 / pt.sqr(sd))) - (pt.log(sd) + 0.5 * np.log(2 * np.pi))


def _support_point(rv: Any, size: Any, *parameters: Any) -> Any:
    return pt.full(size, _centre_and_scale(parameters)[0])


def _centre_and_scale(inputs: tuple[Any, ...]) -> tuple[Any, Any]:
    """A transform is handed the size and random generator too. Only the parameters are floats."""
    mean, sd, estimate, information = (x for x in inputs if getattr(x.type, "dtype", None) == "float64")
    prior = 1 / pt.sqr(sd)
    variance = 1 / (prior + information)
    return (mean * prior + estimate * information) * variance, pt.sqrt(variance)


class _Whitening(Transform):
    name = "whitened"
    ndim_supp = 0

    def forward(self, value: Any, *inputs: Any) -> Any:
        centre, scale = _centre_and_scale(inputs)
        return (value - centre) / scale

    def backward(self, value: Any, *inputs: Any) -> Any:
        centre, scale = _centre_and_scale(inputs)
        return centre + scale * value

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        return pt.log(_centre_and_scale(inputs)[1]) + pt.zeros_like(value)
