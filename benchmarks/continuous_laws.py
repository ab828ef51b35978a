"""SciPy's continuous laws, each as the factors of the density that its documentation prints.

A factor is a number, a `Power`, or an `Exp`, so that a law can be written either as the logarithm
of the product or as a sum of logarithms. The first parameters are ordinary, the rest extreme, as
far as SciPy's own CDF holds.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax.numpy import cos, cosh, exp, log, pi, sign, sqrt, where
from jax.scipy.special import betaln, erfc, gammaln, i0, ndtr


class Power(NamedTuple):
    base: Any
    exponent: Any


class Exp(NamedTuple):
    exponent: Any


def as_product(factors):
    def value(f):
        if isinstance(f, Power):
            return f.base**f.exponent
        return exp(f.exponent) if isinstance(f, Exp) else f

    total = 1.0
    for factor in factors:
        total = total * value(factor)
    return log(total)


def as_sum(factors):
    def logarithm(f):
        if isinstance(f, Power):
            return f.exponent * log(f.base)
        return f.exponent if isinstance(f, Exp) else log(f)

    return sum(map(logarithm, factors))


P, E, ROOT = Power, Exp, (2 * pi) ** 0.5


def phi(z):
    return E(-(z**2) / 2), 1 / ROOT


def over_gamma(a):
    return E(-gammaln(a))


def over_beta(a, b):
    return E(-betaln(a, b))


def jf_skew_t(x, a, b):
    s = x / sqrt(a + b + x**2)
    return P(1 + s, a + 0.5), P(1 - s, b + 0.5), P(2.0, 1 - a - b), over_beta(a, b), P(a + b, -0.5)


def crystalball(x, beta, m):
    tail = (m / beta) ** m * exp(-(beta**2) / 2) * (m / beta - beta - x) ** -m
    return (where(x > -beta, exp(-(x**2) / 2), tail),)


def f(x, m, n):
    constant = P(n, n / 2), P(m, m / 2), over_beta(m / 2, n / 2)
    return *constant, P(x, m / 2 - 1), P(n + m * x, -(m + n) / 2)


def t(x, n):
    return (
        E(gammaln((n + 1) / 2)),
        over_gamma(n / 2),
        P(pi * n, -0.5),
        P(1 + x**2 / n, -(n + 1) / 2),
    )


def genexpon(x, a, b, c):
    return a + b * (1 - exp(-c * x)), E(-a * x - b * x + b / c * (1 - exp(-c * x)))


def pearson3(x, skew):
    beta = 2 / skew
    y = beta * (x + beta)
    return abs(beta), over_gamma(beta**2), P(y, beta**2 - 1), E(-y)


def fatiguelife(x, c):
    return x + 1, P(2 * c * sqrt(2 * pi * x**3), -1), E(-((x - 1) ** 2) / (2 * x * c**2))


def exponnorm(x, k):
    return 1 / (2 * k), E(1 / (2 * k**2) - x / k), erfc(-(x - 1 / k) / sqrt(2))


def invgauss(x, mu):
    return P(2 * pi * x**3, -0.5), E(-((x - mu) ** 2) / (2 * mu**2 * x))


def johnsonsu(x, a, b):
    return b / sqrt(x**2 + 1), *phi(a + b * log(x + sqrt(x**2 + 1)))


def kappa4(x, h, k):
    return P(1 - k * x, 1 / k - 1), P(1 - h * (1 - k * x) ** (1 / k), 1 / h - 1)


def powerlognorm(x, c, s):
    return c / (x * s), *phi(log(x) / s), P(ndtr(-log(x) / s), c - 1)


def chi(x, k):
    return P(2.0, 1 - k / 2), over_gamma(k / 2), P(x, k - 1), E(-(x**2) / 2)


def chi2(x, k):
    return P(2.0, -k / 2), over_gamma(k / 2), P(x, k / 2 - 1), E(-x / 2)


def exponweib(x, a, c):
    return a * c, P(1 - exp(-(x**c)), a - 1), E(-(x**c)), P(x, c - 1)


def recipinvgauss(x, mu):
    return P(2 * pi * x, -0.5), E(-((1 - mu * x) ** 2) / (2 * mu**2 * x))


def nakagami(x, n):
    return 2, P(n, n), over_gamma(n), P(x, 2 * n - 1), E(-n * x**2)


def genhalflogistic(x, c):
    return 2, P(1 - c * x, 1 / c - 1), P(1 + (1 - c * x) ** (1 / c), -2)


def genextreme(x, c):
    return E(-((1 - c * x) ** (1 / c))), P(1 - c * x, 1 / c - 1)


def gengamma(x, a, c):
    return abs(c), P(x, c * a - 1), E(-(x**c)), over_gamma(a)


def laplace_asymmetric(x, k):
    return 1 / (k + 1 / k), E(where(x >= 0, -x * k, x / k))


def beta(x, a, b):
    return E(gammaln(a + b)), P(x, a - 1), P(1 - x, b - 1), over_gamma(a), over_gamma(b)


def betaprime(x, a, b):
    return P(x, a - 1), P(1 + x, -a - b), over_beta(a, b)


def foldcauchy(x, c):
    return (1 / (pi * (1 + (x - c) ** 2)) + 1 / (pi * (1 + (x + c) ** 2)),)


def burr(x, c, d):
    return c * d, P(x, -c - 1), P(1 + x**-c, -d - 1)


def burr12(x, c, d):
    return c * d, P(x, c - 1), P(1 + x**c, -d - 1)


def johnsonsb(x, a, b):
    return b / (x * (1 - x)), *phi(a + b * log(x / (1 - x)))


def mielke(x, k, s):
    return k, P(x, k - 1), P(1 + x**s, -1 - k / s)


def wrapcauchy(x, c):
    return ((1 - c**2) / (2 * pi * (1 + c**2 - 2 * c * cos(x))),)


LAWS = {
    "alpha": (lambda x, a: (P(x, -2), 1 / ndtr(a), *phi(a - 1 / x)), 3.6, 0.01, 1e3),
    "anglit": (lambda x: (cos(2 * x),),),
    "arcsine": (lambda x: (1 / (pi * sqrt(x * (1 - x))),),),
    "argus": (lambda x, c: (x, sqrt(1 - x**2), E(-(c**2) * (1 - x**2) / 2)), 1, 0.1, 50),
    "beta": (beta, (2.3, 0.63), (0.05, 0.1), (1e6, 3e6), (0.5, 1e5)),
    "betaprime": (betaprime, (5, 6), (0.1, 0.3), (1e5, 1e5)),
    "bradford": (lambda x, c: (c / (log(1 + c) * (1 + c * x)),), 0.3, 1e-6, 1e9),
    "burr": (burr, (10.5, 4.3), (0.5, 0.3), (100, 0.01)),
    "burr12": (burr12, (10, 4), (0.3, 1e3), (100, 0.01)),
    "cauchy": (lambda x: (1 / (pi * (1 + x**2)),),),
    "chi": (chi, 78, 0.1, 1e7),
    "chi2": (chi2, 55, 0.2, 1e8),
    "cosine": (lambda x: ((1 + cos(x)) / (2 * pi),),),
    "crystalball": (crystalball, (2, 3), (0.1, 1.3), (5, 100)),
    "dgamma": (lambda x, a: (0.5, over_gamma(a), P(abs(x), a - 1), E(-abs(x))), 1.1, 0.1, 1e5),
    "dweibull": (lambda x, c: (c / 2, P(abs(x), c - 1), E(-(abs(x) ** c))), 2.1, 0.1, 300),
    "expon": (lambda x: (E(-x),),),
    "exponnorm": (exponnorm, 1.5, 0.03, 1e4),
    "exponpow": (lambda x, b: (b, P(x, b - 1), E(1 + x**b - exp(x**b))), 2.7, 0.1, 300),
    "exponweib": (exponweib, (2.9, 2), (0.2, 5), (1e6, 0.3)),
    "f": (f, (29, 18), (0.3, 0.7), (1e6, 1e6)),
    "fatiguelife": (fatiguelife, 29, 1e-3, 1e4),
    "fisk": (lambda x, c: (c, P(x, c - 1), P(1 + x**c, -2)), 3.1, 0.3, 1e3),
    "foldcauchy": (foldcauchy, 4.7, 1e-3, 1e4),
    "foldnorm": (lambda x, c: (2 / ROOT, cosh(c * x), E(-(x**2 + c**2) / 2)), 2, 9, 26, 100),
    "gamma": (lambda x, a: (P(x, a - 1), E(-x), over_gamma(a)), 2, 0.02, 140, 1e8),
    "genexpon": (genexpon, (9.1, 16, 3.3), (1e-3, 1e3, 1e-4), (1e4, 1, 1)),
    "genextreme": (genextreme, -0.1, -3, 1e-6, 3),
    "gengamma": (gengamma, (4.4, 3.1), (4.4, -3.1), (0.02, 50), (1e4, 0.5)),
    "genhalflogistic": (genhalflogistic, 0.77, 1e-4, 3),
    "genlogistic": (lambda x, c: (c, E(-x), P(1 + exp(-x), -c - 1)), 0.41, 0.1, 0.005, 1e8),
    "gennorm": (lambda x, b: (b / 2, over_gamma(1 / b), E(-(abs(x) ** b))), 1.3, 0.1, 50),
    "genpareto": (lambda x, c: (P(1 + c * x, -1 - 1 / c),), 0.1, -3, 1e-7, 4),
    "gibrat": (lambda x: (1 / x, *phi(log(x))),),
    "gompertz": (lambda x, c: (c, E(x), E(-c * (exp(x) - 1))), 0.95, 1e-20, 1e7),
    "gumbel_l": (lambda x: (E(x - exp(x)),),),
    "gumbel_r": (lambda x: (E(-(x + exp(-x))),),),
    "halfcauchy": (lambda x: (2 / (pi * (1 + x**2)),),),
    "halfgennorm": (lambda x, b: (b, over_gamma(1 / b), E(-(abs(x) ** b))), 0.67, 0.07, 50),
    "halflogistic": (lambda x: (2, E(-x), P(1 + exp(-x), -2)),),
    "halfnorm": (lambda x: (2, *phi(x)),),
    "hypsecant": (lambda x: (1 / (pi * cosh(x)),),),
    "invgamma": (lambda x, a: (P(x, -a - 1), over_gamma(a), E(-1 / x)), 4.1, 0.1, 1e7),
    "invgauss": (invgauss, 0.15, 1e-6, 1e6),
    "invweibull": (lambda x, c: (c, P(x, -c - 1), E(-(x**-c))), 10.6, 0.3, 1e3),
    "jf_skew_t": (jf_skew_t, (8, 4), (0.7, 0.6), (1e3, 2)),
    "johnsonsb": (johnsonsb, (4.3, 3.2), (0, 0.3), (10, 1e3)),
    "johnsonsu": (johnsonsu, (2.6, 2.2), (3, 0.3), (-50, 100)),
    "kappa3": (lambda x, a: (a, P(a + x**a, -(a + 1) / a)), 1, 0.3, 300),
    "kappa4": (kappa4, (0.1, 0.1), (-0.1, 0.1), (3, -0.5), (1e-4, 1e-4)),
    "laplace": (lambda x: (0.5, E(-abs(x))),),
    "laplace_asymmetric": (laplace_asymmetric, 2, 1e-4, 1e5),
    "levy": (lambda x: (P(2 * pi * x**3, -0.5), E(-1 / (2 * x))),),
    "levy_l": (lambda x: (1 / (abs(x) * sqrt(2 * pi * abs(x))), E(-1 / (2 * abs(x)))),),
    "loggamma": (lambda x, c: (E(c * x - exp(x)), over_gamma(c)), 0.41, 1e-3, 1e6),
    "logistic": (lambda x: (E(-x), P(1 + exp(-x), -2)),),
    "loglaplace": (lambda x, c: (c / 2, P(x, where(x < 1, c - 1, -c - 1))), 3.3, 0.25, 1e3),
    "lognorm": (lambda x, s: (1 / (s * x), *phi(log(x) / s)), 0.95, 1e-4, 12),
    "loguniform": (lambda x, a, b: (1 / (x * log(b / a)),), (0.01, 1.25), (1e-15, 1e15)),
    "lomax": (lambda x, c: (c, P(1 + x, -c - 1)), 1.9, 0.25, 1e8),
    "maxwell": (lambda x: (2, P(x, 2), *phi(x)),),
    "mielke": (mielke, (10.4, 4.6), (0.2, 0.5), (30, 1.5)),
    "moyal": (lambda x: (E(-(x + exp(-x)) / 2), 1 / ROOT),),
    "nakagami": (nakagami, 5, 0.05, 1e6),
    "norm": (phi,),
    "pareto": (lambda x, b: (b, P(x, -b - 1)), 2.6, 0.1, 1e4),
    "pearson3": (pearson3, 0.1, -2, 5, 1e-3),
    "powerlaw": (lambda x, a: (a, P(x, a - 1)), 1.7, 0.01, 1e4),
    "powerlognorm": (powerlognorm, (2.1, 0.45), (0.05, 1), (1e5, 3)),
    "powernorm": (lambda x, c: (c, *phi(x), P(ndtr(-x), c - 1)), 4.4, 0.1, 0.005, 1e7),
    "rayleigh": (lambda x: (x, E(-(x**2) / 2)),),
    "rdist": (lambda x, c: (P(1 - x**2, c / 2 - 1), over_beta(0.5, c / 2)), 1.6, 0.3, 1e8),
    "recipinvgauss": (recipinvgauss, 0.63, 1e-2, 1e4),
    "rel_breitwigner": (lambda x, r: (1 / ((x**2 - r**2) ** 2 + r**2),), 36.5, 0.01, 1e4),
    "rice": (lambda x, b: (x, E(-(x**2 + b**2) / 2), i0(x * b)), 0.77, 8, 25, 100),
    "semicircular": (lambda x: (2 / pi, sqrt(1 - x**2)),),
    "skewcauchy": (lambda x, a: (1 / (pi * (x**2 / (a * sign(x) + 1) ** 2 + 1)),), 0.5, -0.999),
    "skewnorm": (lambda x, a: (2, *phi(x), ndtr(a * x)), 4, -1e3, 1e6),
    "t": (t, 2.7, 0.3, 1e9),
    "triang": (lambda x, c: (2 * jnp.minimum(x / c, (1 - x) / (1 - c)),), 0.16, 1e-6),
    "truncexpon": (lambda x, b: (E(-x), 1 / (1 - exp(-b))), 4.7, 1e-6, 1e9),
    "truncpareto": (lambda x, b, c: (b / (1 - c**-b), P(x, -b - 1)), (1.8, 5.3), (0.01, 1e20)),
    "vonmises_line": (lambda x, k: (E(k * cos(x)), 1 / (2 * pi * i0(k))), 4, 1e-4, 600, 1e8),
    "wald": (lambda x: invgauss(x, 1.0),),
    "weibull_max": (lambda x, c: (c, P(-x, c - 1), E(-((-x) ** c))), 2.9, 0.1, 1e3),
    "weibull_min": (lambda x, c: (c, P(x, c - 1), E(-(x**c))), 1.8, 0.1, 1e4),
    "wrapcauchy": (wrapcauchy, 0.031, 0.999),
}
