"""The multistate model in NumPyro, with a forward pass for each distinct history and a chain on each core.

Arguments: a MARK file with three states, the draws per chain, a file for the draws, and a seed.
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


def model(seen: np.ndarray, frequency: np.ndarray) -> None:
    phi, p = (numpyro.sample(name, dist.Uniform(jnp.zeros(3), 1)) for name in ("phi", "p"))
    moves = numpyro.sample("moves", dist.Logistic(jnp.zeros(6), 1))
    psi = numpyro.deterministic(
        "psi", jax.nn.softmax(jnp.zeros((3, 3)).at[~np.eye(3, dtype=bool)].set(moves))
    )
    move = jnp.vstack([jnp.column_stack([phi[:, None] * psi, 1 - phi]), jnp.eye(4)[3]])
    shown = jnp.vstack([jnp.append(1 - p, 1), jnp.column_stack([jnp.diag(p), jnp.zeros(3)])])
    is_first = (seen > 0) & ((seen > 0).cumsum(axis=1) == 1)

    def step(alpha: Any, occasion: Any) -> tuple[Any, None]:
        observed, released = occasion
        return alpha @ move * shown[observed] + released, None

    starts = np.eye(4)[seen - 1] * is_first[..., None]
    alpha = jax.lax.scan(step, jnp.zeros((len(seen), 4)), (seen.T, starts.swapaxes(0, 1)))[0]
    numpyro.factor("histories", frequency @ jnp.log(alpha.sum(axis=1)))


if __name__ == "__main__":
    table = pd.read_csv(sys.argv[1], sep=r"[\s;]+", header=None, dtype=str, engine="python")
    sampler = MCMC(
        NUTS(model), num_warmup=500, num_samples=int(sys.argv[2]), num_chains=2, progress_bar=False
    )
    sampler.run(
        jax.random.key(int(sys.argv[4])),
        np.array([list(text) for text in table[0]], int),
        table[1].to_numpy(float),
    )
    np.savez(sys.argv[3], **sampler.get_samples(group_by_chain=True))
