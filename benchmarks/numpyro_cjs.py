"""CJS with a trend in NumPyro, with one likelihood term per animal and a chain on each core.

Arguments: a table of counts, the draws per chain, a file for the draws, and a seed.
"""

import sys
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pandas as pd
from numpyro.infer import MCMC, NUTS

numpyro.set_host_device_count(2)
numpyro.enable_x64()


def model(first: np.ndarray, last: np.ndarray, recaptures: np.ndarray, x: np.ndarray) -> None:
    logit_phi = (
        numpyro.sample("intercept", dist.Logistic(0, 1)) + numpyro.sample("slope", dist.Normal(0, 1.5)) * x
    )
    phi = numpyro.deterministic("phi", jax.nn.sigmoid(logit_phi))
    p = numpyro.sample("p", dist.Uniform(0, 1))

    def step(chi_next: Any, phi_j: Any) -> tuple[Any, Any]:
        chi_j = 1 - phi_j + phi_j * (1 - p) * chi_next
        return chi_j, chi_j

    log_chi = jnp.append(jnp.log(jax.lax.scan(step, 1.0, phi, reverse=True)[1]), 0)
    survived = jnp.append(0, jnp.cumsum(jnp.log(phi)))
    detections = recaptures * jnp.log(p) + (last - first - recaptures) * jnp.log1p(-p)
    numpyro.factor("animals", survived[last] - survived[first] + detections + log_chi[last])


if __name__ == "__main__":
    seen = pd.read_csv(sys.argv[1]).filter(regex=r"^\d+$").to_numpy() > 0
    k = seen.shape[1]
    years = np.arange(k - 1)
    sampler = MCMC(
        NUTS(model), num_warmup=500, num_samples=int(sys.argv[2]), num_chains=2, progress_bar=False
    )
    last = k - 1 - seen[:, ::-1].argmax(axis=1)
    sampler.run(
        jax.random.key(int(sys.argv[4])),
        seen.argmax(axis=1),
        last,
        seen.sum(axis=1) - 1,
        (years - years.mean()) / years.std(),
    )
    np.savez(sys.argv[3], **sampler.get_samples(group_by_chain=True))
