"""Measures the gamma family against mpmath. To print the table in docs/accuracy.md:

python -m tests.special.accuracy
"""

import collections
import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import mpmath as mp
import numpy as np

import jaxrv

_SERIES = {"maxterms": 10**7, "maxprec": 10**5, "force_series": True}


def _gamma(x, a):
    density = mp.exp((a - 1) * mp.log(x) - x - mp.loggamma(a))
    p = density * x / a * mp.hyp1f1(1, a + 1, x, **_SERIES)
    return p, 1 - p, density


def _beta(x, a, b, y=None):
    y = 1 - x if y is None else y
    if x > y:
        q, p, density = _beta(y, b, a, x)
        return p, q, density
    log_beta = mp.loggamma(a) + mp.loggamma(b) - mp.loggamma(a + b)
    density = mp.exp((a - 1) * mp.log(x) + (b - 1) * mp.log(y) - log_beta)
    p = density * x * y / a * mp.hyp2f1(a + b, 1, a + 1, x, **_SERIES)
    return p, 1 - p, density


def _t(t, df):
    x, y = t * t / (df + t * t), df / (df + t * t)
    _, outside, density = _beta(x, mp.mpf(0.5), df / 2, y)
    tails = (outside / 2, 1 - outside / 2)
    return *(tails[::-1] if t > 0 else tails), density * x * y / abs(t)


def _f(value, m, n):
    x, y = m * value / (n + m * value), n / (n + m * value)
    p, q, density = _beta(x, m / 2, n / 2, y)
    return p, q, density * x * y / value


def _loggamma(s, a):
    p, q, density = _gamma(mp.exp(s), a)
    return p, q, density * mp.exp(s)


ORACLES = {"gamma": _gamma, "beta": _beta, "t": _t, "f": _f, "loggamma": _loggamma}
LAWS = {"gamma": jaxrv.Gamma, "beta": jaxrv.Beta, "t": jaxrv.StudentT}


class Exact(NamedTuple):
    """A law at one point."""

    p: mp.mpf
    q: mp.mpf
    density: mp.mpf
    slopes: list  # of p, in each shape


def exact(name, x, *shapes, depth=25):
    """For a point whose smaller tail is above about exp(-depth)."""
    with mp.workdps(70 + int(depth / 2)):
        x, shapes, step = mp.mpf(float(x)), [mp.mpf(float(a)) for a in shapes], mp.mpf("1e-25")
        p, q, density = ORACLES[name](x, *shapes)
        slopes = []
        for k, a in enumerate(shapes):
            moved = ORACLES[name](x, *shapes[:k], a * (1 + step), *shapes[k + 1 :])[0]
            slopes.append((moved - p) / (a * step))
        return Exact(p, q, density, slopes)


def _shapes(name, count, dtype, rng):
    """Half over the whole range, and half where the methods change."""
    size = (2 if name in ("beta", "f") else 1, count)
    exponents = np.where(rng.random(size) < 0.5, rng.uniform(-3, 6, size), rng.uniform(-1, 2, size))
    return (10**exponents).astype(dtype)


def _resolved(name, x):
    """Neither rounded to an end of the support nor near underflow."""
    info = np.finfo(x.dtype)
    return info.tiny / info.eps < abs(x) < (1 if name == "beta" else info.max * info.eps)


@functools.partial(jax.jit, static_argnums=0)
def _evaluate(name, tail, upper, further, *shapes):
    dist = LAWS[name](*shapes)
    x = dist.quantile(jnp.where(upper, 1 - tail, tail))
    points = jnp.stack([x, x * further])

    def along(direction):
        # One level holds what cdf, sf, log_cdf and log_sf return, and is compiled once.
        level = lambda *shapes: LAWS[name](*shapes)._prepared(x)[0]._cdf(points)
        return jax.jvp(level, shapes, tuple(d * jnp.ones_like(x) for d in direction))

    level, slopes = jax.vmap(along, out_axes=(None, 0))(jnp.eye(len(shapes), dtype=x.dtype))
    return points, *level, dist.log_prob(points), slopes.log_p, slopes.log_q


def law_errors(name, dtype, count):
    """The worst relative errors, each divided by its condition number in x or u if that is above 1.

    The points are quantiles down to tails of 1e-30, and points beyond them where tails underflow.
    """
    rng = np.random.default_rng(0)
    shapes, upper = _shapes(name, count, dtype, rng), rng.random(count) < 0.5
    tail = (0.5 * 10 ** -(rng.random(count) ** 3 * np.where(upper, 6, 30))).astype(dtype)
    tail = np.where(upper, 1 - (1 - tail), tail)
    width = np.minimum(shapes.min(0) ** -0.5, 0.1) if name != "t" else np.full(count, 0.05)
    further = np.exp(np.where(upper | (name == "t"), 50, -50) * rng.random(count) * width)
    results = _evaluate(name, tail, upper, further.astype(dtype), *shapes)
    points, p, q, log_p, log_q, log_pdf, *slopes = map(np.asarray, results)

    errors = collections.defaultdict(list)
    for at in np.ndindex(points.shape):
        x, i = points[at], at[1]
        depth = -min(log_p[at], log_q[at])
        if not _resolved(name, x) or depth > 3000:
            continue
        truth = exact(name, x, *shapes[:, i], depth=depth)
        side = int(truth.q < truth.p)
        small = truth[side]
        condition = truth.density * abs(float(x)) / small

        def record(quantity, actual, expected, condition, case=(x, *shapes[:, i])):
            error = abs(mp.mpf(float(actual)) / expected - 1) / max(1, condition)
            errors[quantity].append((float(error) if mp.isfinite(error) else np.inf, case))

        for k, (value, logarithm) in enumerate([(p, log_p), (q, log_q)]):
            log_mass = mp.log(small) if k == side else mp.log1p(-small)
            in_x = condition * small / truth[k]
            if truth[k] > np.finfo(dtype).tiny:
                record("cdf, sf", value[at], truth[k], in_x)
            if -log_mass > np.finfo(dtype).tiny:
                record("log_cdf, log_sf", logarithm[at], log_mass, in_x / -log_mass)
        log_density = mp.log(truth.density)
        scale = max(1, abs(log_density))  # near its zero, a logarithm has an absolute error
        record("log_prob", 1 + (float(log_pdf[at]) - log_density) / scale, 1, condition / scale)
        for actual, slope in zip(slopes[side], truth.slopes, strict=True):
            record("shape gradient of a log tail", actual[at], (-1) ** side * slope / small, 1)
        if at[0] == 0:
            reached = truth.q if upper[i] else truth.p
            miss = mp.log(reached / float(tail[i])) * reached / (truth.density * abs(float(x)))
            record("quantile, isf", 1 + miss, 1, reached / (truth.density * abs(float(x))))
    assert len(errors["quantile, isf"]) > count / 2
    return {quantity: max(found) for quantity, found in errors.items()}


@functools.partial(jax.jit, static_argnums=0)
def draws_and_gradients(name, *shapes):
    """One draw for each element of the shapes, and its gradient in each of them."""
    draws, pull = jax.vjp(functools.partial(getattr(jaxrv, name), jax.random.key(0)), *shapes)
    return draws, pull(jnp.ones_like(draws))


def draw_gradient_error(name, dtype, count):
    """The worst relative error of the gradient of a draw. For F, relative to at least x / df."""
    shapes = _shapes(name, count, dtype, np.random.default_rng(1))
    draws, gradients = map(np.asarray, draws_and_gradients(name, *shapes))
    errors = []
    for x, at, actual in zip(draws, shapes.T, gradients.T, strict=True):
        # Close to 1, a rounded beta draw no longer tells where the gradient was taken.
        if _resolved(name, x) and not (name == "beta" and x > 0.99):
            truth = exact(name, x, *at)
            for value, slope, shape in zip(actual, truth.slopes, at, strict=True):
                expected = float(-slope / truth.density)
                scale = max(abs(expected), float(x) / float(shape) if name == "f" else 0)
                errors.append((np.nan_to_num(abs(value - expected) / scale, nan=np.inf), (x, *at)))
    assert len(errors) > count / 2
    return max(errors)


if __name__ == "__main__":
    print("| law | quantity | float32 | float64 |\n|---|---|--:|--:|")
    for name in ORACLES:
        table = collections.defaultdict(list)
        for dtype in (np.float32, np.float64):
            with jax.enable_x64(dtype == np.float64):
                found = law_errors(name, dtype, 400) if name in LAWS else {}
                found["gradient of a draw"] = draw_gradient_error(name, dtype, 400)
            for quantity, (error, _) in found.items():
                table[quantity].append(f"{error:.1e}")
        for quantity, cells in table.items():
            print(f"| {name} | {quantity} | {' | '.join(cells)} |", flush=True)
