"""Drawing from a published table, and fitting a mixture to it by gradient descent.

The table counts the flipper lengths of 342 penguins of three species in the Palmer Archipelago.
`Histogram` makes it a law. Two normals are fitted to its draws, and the result is checked against
the EM algorithm. The fit is not told the species, and its second component finds the Gentoos.

The data were collected by Kristen Gorman and the Palmer Station Long Term Ecological Research
Program, and are published under CC0 by Allison Horst, Alison Hill and Kristen Gorman as
"palmerpenguins". See Gorman, Williams and Fraser (2014), PLoS ONE 9(3): e90081. Here the column
flipper_length_mm is put in bins of 5 mm, less two birds that were not measured.
"""

import importlib.util

import jax
import jax.numpy as jnp
import numpy as np
import optax

import jaxrv

EDGES = np.arange(169.5, 235, 5)  # mm
BIRDS = np.array([2, 6, 24, 45, 62, 51, 19, 19, 35, 36, 24, 11, 8])
GENTOOS = {"share": 123 / 342, "mean": 217.19, "sd": 6.48}  # from the same data
STEPS, DRAWS = 600, 2000
CENTRE, UNIT = 200.0, 10.0  # mm, so that every parameter is of order 1


def model(parameters):
    logits, means, log_scales = parameters
    components = jaxrv.Normal(CENTRE + UNIT * means, UNIT * jnp.exp(log_scales))
    return jaxrv.Mixture(jax.nn.softmax(logits), components)


@jax.jit
def fit(key, table):
    optimizer = optax.adam(optax.cosine_decay_schedule(0.05, STEPS))

    def loss(parameters, key):
        return -model(parameters).log_prob(table.sample(key, DRAWS)).mean()

    def step(carry, key):
        parameters, state = carry
        update, state = optimizer.update(jax.grad(loss)(parameters, key), state)
        return (optax.apply_updates(parameters, update), state), None

    start = jnp.array([[0.0, 0.0], [-1.0, 1.0], [0.0, 0.0]])
    keys = jax.random.split(key, STEPS)
    return jax.lax.scan(step, (start, optimizer.init(start)), keys)[0][0]


def expectation_maximisation():
    """The exact optimum, from 100 points in each bin."""
    x = (EDGES[:-1, None] + np.diff(EDGES)[:, None] * (np.arange(100) + 0.5) / 100).reshape(-1, 1)
    mass = np.repeat(BIRDS, 100)[:, None] / (100 * BIRDS.sum())
    share, mean, sd = np.array([[0.5, 0.5], [190, 210], [10, 10]])
    for _ in range(500):
        joint = share / sd * np.exp(-(((x - mean) / sd) ** 2) / 2)
        own = mass * joint / joint.sum(axis=1, keepdims=True)
        share = own.sum(axis=0)
        mean = (own * x).sum(axis=0) / share
        sd = np.sqrt((own * (x - mean) ** 2).sum(axis=0) / share)
    return np.array([share, mean, sd])


def main():
    fit_key, picture_key = jax.random.split(jax.random.key(0))
    table = jaxrv.Histogram(BIRDS, EDGES)
    mixture = model(fit(fit_key, table))
    fitted = np.array([mixture.weights, mixture.components.loc, mixture.components.scale])
    exact = expectation_maximisation()
    print(f"Flipper length, mm\n\n{'':8}{'fitted':>16}{'exact':>16}{'Gentoos':>10}")
    for (name, known), ours, best in zip(GENTOOS.items(), fitted, exact, strict=True):
        print(f"{name:8}" + "".join(f"{x:8.2f}" for x in (*ours, *best)) + f"{known:10.2f}")

    if importlib.util.find_spec("matplotlib"):
        ax = jaxrv.plot.histogram(table.sample(picture_key, 10**5), mixture, bins=130)
        ax.set(xlabel="flipper length, mm", title="Palmer penguins")
        ax.legend(["draws from the table", "fitted mixture"], frameon=False)
        ax.figure.savefig("penguins.png", dpi=120)
        print("\nPicture: penguins.png")
    else:
        print('\nFor a picture, install the plot extra: pip install ".[plot]"')
    return fitted, exact


if __name__ == "__main__":
    main()
