"""Writes what a release promises: its interface, and pickles with what they must still do.

Run it once for each release, in a checkout of that release, as `python record.py <folder>`, and
never again for that folder. The folder `1` was written by commit f47e77f on JAX 0.10.2.
"""

import inspect
import json
import pathlib
import pickle
import sys

import jax
import jax.numpy as jnp
import numpy as np

import jaxrv

POINTS, LEVELS = np.float32([0, 0.25, 1, 2, 5]), np.float32([0.1, 0.45, 0.9])


def signature(function):
    """Each parameter's name and kind, and its default or None."""
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(function).parameters.values()
    ]


def members(thing):
    """The public attributes of an object: a signature for a method, and else None."""
    names = [name for name in dir(thing) if not name.startswith("_")]
    found = {name: inspect.getattr_static(thing, name) for name in names}
    return {name: signature(x) if inspect.isfunction(x) else None for name, x in found.items()}


def public_names():
    return {
        f"{module.__name__}.{name}": getattr(module, name)
        for module in (jaxrv, jaxrv.plot, jaxrv.interop)
        for name in module.__all__
        if not inspect.ismodule(getattr(module, name)) and name != "SamplingError"
    }


def families():
    a, b = np.float32([1.5, 2.5]), jnp.array(3.0)
    two = ("Uniform", "Normal", "Cauchy", "Laplace", "Logistic", "Gumbel", "LogNormal", "Pareto")
    one = ("Exponential", "Rayleigh", "RayleighBridge", "Power", "ChiSquare", "Poisson")
    return {
        **{name: getattr(jaxrv, name)(a, b) for name in (*two, "Weibull", "Gamma", "Beta")},
        **{name: getattr(jaxrv, name)(1.5) for name in one},
        "Arcsine": jaxrv.Arcsine(),
        "Triangular": jaxrv.Triangular(0.0, a, b),
        "StudentT": jaxrv.StudentT(b, 1.0, a),
        "Bernoulli": jaxrv.Bernoulli(0.3),
        "Geometric": jaxrv.Geometric(0.3, start=0),
        "Binomial": jaxrv.Binomial(7, a / 4),
        "Dirichlet": jaxrv.Dirichlet(a),
        "MultivariateNormal": jaxrv.MultivariateNormal(a, np.diag(a) + 0.5),
    }


def other_laws():
    table = jaxrv.Discrete([1.0, 0.0, 3.0, 2.0], values=[5, 0, 1, 2])
    stacked = jax.vmap(lambda scale: jaxrv.Normal(jnp.arange(3.0), scale))(jnp.array([1.0, 2.0]))
    return {
        "Discrete": jaxrv.Discrete([1.0, 2.0, 5.0]),
        "Discrete with values": table,
        "Discrete batch": jaxrv.Discrete([[1.0, 2.0, 5.0], [3.0, 0.0, 1.0]], [0.25, 2.0, 1.0]),
        "stacked": stacked,
        "truncated": jaxrv.truncate(jaxrv.Gamma(2.0), np.float32([0.1, 0.5]), 3.0),
        "truncated counts": jaxrv.truncate(jaxrv.Poisson(1.5), 0),
        "truncated Discrete": jaxrv.truncate(table, 1, 5),
        "Discrete truncated twice": jaxrv.truncate(table, np.array([0, 1]), 5),
        "envelope": jaxrv.envelope(lambda x: -x * x / 2),
    }


def built_laws():
    """These hold a function, so they cannot be pickled, but their attributes are promised."""
    return {
        "from_logpdf": jaxrv.from_logpdf(lambda x: -x * x / 2),
        "from_cdf": jaxrv.from_cdf(jax.nn.sigmoid),
        "from_logpmf": jaxrv.from_logpmf(lambda k: -k / 2, (0, np.inf)),
        "from_quantile": jaxrv.from_quantile(lambda u: u),
        "transform": jaxrv.transform(jaxrv.Normal(), jnp.exp, jnp.log),
    }


def results(built):
    key, bell, proposal = jax.random.key(0), lambda x: -x * x / 2, jaxrv.Cauchy()
    draws, info = jaxrv.rejection(key, bell, proposal, 100)
    return {
        "rejection": info,
        "failure": jaxrv.rejection(key, bell, proposal, 100, log_bound=-5.0, throw=False)[1],
        "ratio_of_uniforms": jaxrv.ratio_of_uniforms(key, bell, 100)[1],
        "monte_carlo": jaxrv.monte_carlo(key, lambda key: {"x": jaxrv.normal(key, 2)}, 100),
        "goodness_of_fit": jaxrv.goodness_of_fit(draws, jaxrv.Normal()),
        **{name: built[name].info for name in ("from_logpdf", "from_cdf", "from_logpmf")},
    }


def plain(x):
    """Arrays as lists, and a status as its code and message."""
    if hasattr(x, "message") and hasattr(x, "code"):
        return [int(x), x.message]
    if isinstance(x, dict):
        return {name: plain(value) for name, value in x.items()}
    return list(map(plain, x)) if isinstance(x, tuple) else np.asarray(x).tolist()


def leaves(dist):
    """What a checkpoint holds: each leaf's path and value, in order."""
    pairs = jax.tree_util.tree_leaves_with_path(dist)
    return [[jax.tree_util.keystr(path), plain(leaf)] for path, leaf in pairs]


def behaviour(dist):
    if dist.event_shape:
        return {"log_prob": dist.log_prob(np.float32([0.25, 0.75]))}
    x, u = (v.reshape(-1, *[1] * len(dist.batch_shape)) for v in (POINTS, LEVELS))
    return {"log_prob": dist.log_prob(x), "cdf": dist.cdf(x), "quantile": dist.quantile(u)}


def main(folder):
    named, built = families(), built_laws()
    laws, outcomes = named | other_laws(), results(built)
    promised = {
        "signatures": {name: signature(value) for name, value in public_names().items()},
        "members": {name: members(x) for name, x in (laws | built).items()},
        "leaves": {name: leaves(dist) for name, dist in named.items()},
        "laws": {name: plain(behaviour(dist)) for name, dist in laws.items()},
        "results": {
            name: {
                n: plain(getattr(x, n))
                for n, method in members(x).items()
                if method is None and not callable(getattr(x, n))
            }
            for name, x in outcomes.items()
        },
    }
    folder.mkdir()
    for part, entries in promised.items():
        lines = (f"{json.dumps(name)}: {json.dumps(x)}" for name, x in entries.items())
        (folder / f"{part}.json").write_text("{\n" + ",\n".join(lines) + "\n}\n", "utf-8")
    for part, things in (("laws", laws), ("results", outcomes)):
        (folder / f"{part}.pickle").write_bytes(pickle.dumps(things))


if __name__ == "__main__":
    main(pathlib.Path(sys.argv[1]))
