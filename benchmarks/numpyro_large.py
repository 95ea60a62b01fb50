"""The large studies in NumPyro, with chi as a scan and a dense mass matrix for the coefficients.

Each chain has a process and a core. The draws are left on the sampler's scale: transforming them would run the model
again for all of them at once.
"""

from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pandas as pd
from numpyro.infer import NUTS

numpyro.enable_x64()
_WARM_UP, _SEGMENT = 400, 100


def model(seen: np.ndarray, x: np.ndarray) -> None:
    """`seen` is (occasion, animal), and `x` (covariate, interval or 1, animal). With none, animals have effects."""
    k, animals = seen.shape
    logit_phi = numpyro.sample("intercept", dist.Logistic(0, 1))
    if len(x):
        logit_phi += jnp.tensordot(numpyro.sample("slopes", dist.Normal(jnp.zeros(len(x)), 1.5)), x, 1)
    else:
        z = numpyro.sample("z", dist.Normal(jnp.zeros((1, animals)), 1))
        logit_phi += numpyro.sample("sd", dist.HalfNormal(1)) * z
    phi = jax.nn.sigmoid(logit_phi)
    p = jax.nn.sigmoid(numpyro.sample("logit_p", dist.Logistic(jnp.zeros(k - 1), 1)))
    first, last, interval = seen.argmax(axis=0), k - 1 - seen[::-1].argmax(axis=0), np.arange(k - 1)[:, None]
    survived = (first <= interval) & (interval < last)

    def step(chi: Any, j: Any) -> tuple[Any, None]:
        phi_j = phi[j % len(phi)]
        return jnp.where(j >= last, 1 - phi_j + phi_j * (1 - p[j]) * chi, chi), None

    chi = jax.lax.scan(step, jnp.ones(animals), jnp.arange(k - 1), reverse=True)[0]
    caught, missed = ((survived & which).sum(axis=1) for which in (seen[1:], ~seen[1:]))
    lived = (survived if len(phi) > 1 else survived.sum(axis=0)) * jnp.log(phi)
    numpyro.factor("animals", lived.sum() + jnp.log(chi).sum() + caught @ jnp.log(p) + missed @ jnp.log1p(-p))


def run_chain(case: str, path: Path, seed: int, parent: Connection) -> None:
    """Warm up, and then send draws each time that more are asked for.

    Each transition is compiled by itself, as when `MCMC` shows its progress. With the whole chain in one compiled
    loop, JAX's memory grows by 500 MB a second at 20,000 animals.
    """
    table = pd.read_csv(path, dtype={"ch": str})
    seen, values = np.array([list(text) for text in table.pop("ch")]).T == "1", table.to_numpy().T
    x = values[None, :-1] if case == "varying covariate" else values[:, None]
    shared = ("intercept", "logit_p", "slopes" if len(x) else "sd")
    kernel = NUTS(model, dense_mass=[shared])
    state = kernel.init(jax.random.key(seed), _WARM_UP, model_args=(seen, x))
    transition = jax.jit(lambda state: kernel.sample(state, (seen, x), {}))

    def draw() -> dict[str, np.ndarray]:
        nonlocal state
        state = transition(state)
        return {name: np.ravel(state.z[name]) for name in shared}

    for _ in range(_WARM_UP):
        draw()
    while parent.recv():
        draws = [draw() for _ in range(_SEGMENT)]
        parent.send({name: np.array([one[name] for one in draws]) for name in shared})
