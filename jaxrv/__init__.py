"""Exact, fast and differentiable random variate generation for JAX."""

from jaxrv import interop, plot
from jaxrv._core.distribution import Distribution
from jaxrv._core.reporting import SamplingError
from jaxrv._derived.transform import transform
from jaxrv._derived.truncate import truncate
from jaxrv._estimation.expectation import expectation
from jaxrv._estimation.goodness_of_fit import goodness_of_fit
from jaxrv._estimation.monte_carlo import monte_carlo
from jaxrv._exports_discrete import *  # noqa: F403
from jaxrv._exports_gamma import *  # noqa: F403
from jaxrv._exports_inversion import *  # noqa: F403
from jaxrv._families.arcsine import Arcsine, arcsine
from jaxrv._families.cauchy import Cauchy, cauchy
from jaxrv._families.exponential import Exponential, exponential
from jaxrv._families.gumbel import Gumbel, gumbel
from jaxrv._families.laplace import Laplace, laplace
from jaxrv._families.logistic import Logistic, logistic
from jaxrv._families.lognormal import LogNormal, lognormal
from jaxrv._families.multivariate_normal import MultivariateNormal, multivariate_normal
from jaxrv._families.normal import Normal, normal
from jaxrv._families.pareto import Pareto, pareto
from jaxrv._families.power import Power, power
from jaxrv._families.rayleigh import Rayleigh, rayleigh
from jaxrv._families.rayleigh_bridge import RayleighBridge, rayleigh_bridge
from jaxrv._families.triangular import Triangular, triangular
from jaxrv._families.truncated_normal import truncated_normal
from jaxrv._families.uniform import Uniform, uniform
from jaxrv._families.weibull import Weibull, weibull, weibull_min
from jaxrv._rejection.bound import find_bound
from jaxrv._rejection.envelope import envelope
from jaxrv._rejection.proposal import Proposal
from jaxrv._rejection.ratio_of_uniforms import ratio_of_uniforms
from jaxrv._rejection.rejection import posterior, rejection

__all__ = [
    "Arcsine",
    "Cauchy",
    "Distribution",
    "Exponential",
    "Gumbel",
    "Laplace",
    "LogNormal",
    "Logistic",
    "MultivariateNormal",
    "Normal",
    "Pareto",
    "Power",
    "Proposal",
    "Rayleigh",
    "RayleighBridge",
    "SamplingError",
    "Triangular",
    "Uniform",
    "Weibull",
    "arcsine",
    "cauchy",
    "envelope",
    "expectation",
    "exponential",
    "find_bound",
    "goodness_of_fit",
    "gumbel",
    "interop",
    "laplace",
    "logistic",
    "lognormal",
    "monte_carlo",
    "multivariate_normal",
    "normal",
    "pareto",
    "plot",
    "posterior",
    "power",
    "ratio_of_uniforms",
    "rayleigh",
    "rayleigh_bridge",
    "rejection",
    "transform",
    "triangular",
    "truncate",
    "truncated_normal",
    "uniform",
    "weibull",
    "weibull_min",
]
