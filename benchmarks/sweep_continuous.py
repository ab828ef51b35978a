"""SciPy's continuous laws through `from_logpdf` in float32: python -m benchmarks.sweep_continuous

Each law is tried at ordinary and extreme shapes, and shifted and scaled. An outcome is right if
the u-error against SciPy is within `tol + info.rounding_error`, reported if `info.ok` is false, and
otherwise silently wrong. It runs under jit, where a table cannot grow.
"""

import argparse
import collections
import contextlib
import functools
import inspect
import warnings

import jax
import numpy as np
from scipy import stats

import jaxrv
from benchmarks.continuous_laws import LAWS, as_product, as_sum

TOL = 1e-6
MOST_SHAPES = 3
MOVES = [(0.0, 1e-9), (0.0, 3e12), (-70.3, 0.37)]  # (loc, scale), at the ordinary shapes
TAILS = np.geomspace(1e-5, 1e-2, 7)
LEVELS = np.concatenate([TAILS, np.linspace(0.02, 0.98, 49), 1 - TAILS]).astype(np.float32)
FORMS = {"a sum of logarithms": as_sum, "the logarithm of the product": as_product}


@functools.partial(jax.jit, static_argnums=0)
def solve(form, index, shapes, loc, scale, support):
    """One compilation serves every law."""

    def branch(factors):
        count = len(inspect.signature(factors).parameters) - 1
        return lambda z, shapes: form(factors(z, *shapes[:count]))

    branches = [branch(factors) for factors, *_ in LAWS.values()]
    logpdf = lambda x: jax.lax.switch(index, branches, (x - loc) / scale, shapes)
    dist = jaxrv.from_logpdf(logpdf, tuple(support))
    return dist.info, dist.quantile(LEVELS)


def cases():
    """The index and name of a law, whether the case is ordinary, its shapes, loc and scale."""
    for index, (name, (_, *shapes)) in enumerate(LAWS.items()):
        ordinary, *extreme = (np.atleast_1d(np.float32(s)) for s in shapes or [()])
        yield index, name, "ordinary", ordinary, *np.float32([0, 1])
        for shape in extreme:
            yield index, name, "extreme", shape, *np.float32([0, 1])
        for move in MOVES:
            yield index, name, "shifted or scaled", ordinary, *np.float32(move)


def u_error(law, x):
    """How far each level is from those of the floats on either side of its quantile."""
    tiny = np.finfo(x.dtype).tiny
    below, above = (np.nextafter(x, side * np.inf).astype(float) + side * tiny for side in (-1, 1))
    return np.max(np.maximum(law.cdf(below) - LEVELS, LEVELS - law.cdf(above)), initial=0)


def mass_of_rounded_ends(law):
    """What the law gains or loses when its support is given in float32. A pole is not excused."""
    ends = np.array(law.support())
    mass = law.pdf(ends) * abs(ends - ends.astype(np.float32))
    return mass[np.isfinite(mass)].sum()


def sweep(form, verbose):
    counts, worst = collections.Counter(), 0.0
    for index, name, kind, shapes, loc, scale in cases():
        law = getattr(stats, name)(*shapes.astype(float), loc=float(loc), scale=float(scale))
        padded = np.pad(shapes, (0, MOST_SHAPES - shapes.size))
        info, x = jax.device_get(solve(form, index, padded, loc, scale, np.float32(law.support())))
        if info.ok:
            error = u_error(law, x) - mass_of_rounded_ends(law)
            outcome = "right" if error <= TOL + info.rounding_error else "silently wrong"
            remark = f"u-error {error:.2g}, rounding_error {info.rounding_error:.2g}"
            worst = max(worst, error)
        else:
            outcome, remark = "reported", info.status.message[13:110]
        counts[kind, outcome] += 1
        if outcome == "silently wrong" or (verbose and outcome == "reported"):
            print(f"  {outcome}: {name}{shapes.tolist()} loc {loc:g} scale {scale:g}: {remark}")
    return counts, worst


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--no-float64", action="store_true", help="evaluate as a TPU does")
    parser.add_argument("--verbose", action="store_true", help="list the reported cases too")
    options = parser.parse_args()
    platform = contextlib.nullcontext()
    if options.no_float64:
        from tests.platforms import pretend

        platform = pretend("tpu")
    warnings.simplefilter("ignore", RuntimeWarning)  # SciPy's, far out in the tails
    wrong = 0
    with platform:
        for title, form in FORMS.items():
            counts, worst = sweep(form, options.verbose)
            print(f"{len(LAWS)} laws as {title}; the largest u-error is {worst:.2g}")
            for kind in dict.fromkeys(kind for kind, _ in counts):
                outcomes = ("right", "reported", "silently wrong")
                print(f"  {kind}:", ", ".join(f"{counts[kind, x]} {x}" for x in outcomes))
                wrong += counts[kind, "silently wrong"]
    raise SystemExit(wrong > 0)


if __name__ == "__main__":
    main()
