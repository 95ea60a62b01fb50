"""A change of variables that lets NUTS move freely through hierarchical effects."""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform


class Whitened(Transform):
    """Sample a Normal variable in units of its approximate conditional posterior.

    If the data act roughly like an observation `estimate` with precision `information`, the variable
    is near Normal(centre, scale) given its prior mean and SD, and the sampler works on
    (x - centre) / scale. With no information this is the non-centred form, and with much it is the
    centred one, so one model suits both rich and sparse data. The posterior is the same whatever the
    approximation: a poor one only costs speed.
    """

    name = "whitened"
    ndim_supp = 0

    def __init__(self, information: np.ndarray, estimate: np.ndarray | float = 0.0) -> None:
        self._information, self._pull = information, information * estimate

    def _centre_and_scale(self, inputs: tuple[Any, ...]) -> tuple[Any, Any]:
        mean, sd = inputs[-2:]
        variance = pt.sqr(sd)
        shrinkage = 1 + variance * self._information
        return (mean + variance * self._pull) / shrinkage, sd / pt.sqrt(shrinkage)

    def forward(self, value: Any, *inputs: Any) -> Any:
        centre, scale = self._centre_and_scale(inputs)
        return (value - centre) / scale

    def backward(self, value: Any, *inputs: Any) -> Any:
        centre, scale = self._centre_and_scale(inputs)
        return centre + scale * value

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        return pt.log(self._centre_and_scale(inputs)[1]) + pt.zeros_like(value)
