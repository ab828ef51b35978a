"""Exact, fast and differentiable random variate generation for JAX."""

from jax.random import (
    PRNGKey,
    bits,
    clone,
    fold_in,
    key,
    key_data,
    key_dtype,
    key_impl,
    split,
    wrap_key_data,
)

from jaxrv import _pickles, interop, plot
from jaxrv._base.distribution import Distribution
from jaxrv._base.reporting import SamplingError
from jaxrv._base.status import Status
from jaxrv._base.univariate import Univariate
from jaxrv._derived.family import family
from jaxrv._derived.mixture.mixture import Mixture
from jaxrv._derived.order_statistic import order_statistic
from jaxrv._derived.transform import transform
from jaxrv._estimation.expectation import expectation
from jaxrv._estimation.goodness_of_fit import Fit, goodness_of_fit
from jaxrv._estimation.monte_carlo import Estimate, monte_carlo
from jaxrv._estimation.quasi_monte_carlo import quasi_monte_carlo
from jaxrv._estimation.resample import resample
from jaxrv._estimation.sobol import sobol
from jaxrv._families.arcsine import Arcsine, arcsine
from jaxrv._families.ball import ball
from jaxrv._families.bernoulli import Bernoulli, bernoulli
from jaxrv._families.beta import Beta, beta
from jaxrv._families.beta_binomial import BetaBinomial, beta_binomial
from jaxrv._families.binomial import Binomial, binomial
from jaxrv._families.categorical import categorical
from jaxrv._families.cauchy import Cauchy, cauchy
from jaxrv._families.chisquare import ChiSquare, chisquare
from jaxrv._families.choice import choice
from jaxrv._families.dirichlet import Dirichlet, dirichlet
from jaxrv._families.discrete import Discrete
from jaxrv._families.exponential import Exponential, exponential
from jaxrv._families.f import F, f
from jaxrv._families.gamma import Gamma, gamma, loggamma
from jaxrv._families.generalized_extreme_value import (
    GeneralizedExtremeValue,
    generalized_extreme_value,
)
from jaxrv._families.generalized_normal import GeneralizedNormal, generalized_normal
from jaxrv._families.generalized_pareto import GeneralizedPareto, generalized_pareto
from jaxrv._families.geometric import Geometric, geometric
from jaxrv._families.gompertz import Gompertz, gompertz
from jaxrv._families.gumbel import Gumbel, gumbel
from jaxrv._families.hypergeometric import Hypergeometric, hypergeometric
from jaxrv._families.inverse_gamma import InverseGamma, inverse_gamma
from jaxrv._families.laplace import Laplace, laplace
from jaxrv._families.lkj_cholesky import LKJCholesky, lkj_cholesky
from jaxrv._families.logistic import Logistic, logistic
from jaxrv._families.lognormal import LogNormal, lognormal
from jaxrv._families.logseries import logseries
from jaxrv._families.maxwell import Maxwell, double_sided_maxwell, maxwell
from jaxrv._families.multinomial import Multinomial, multinomial
from jaxrv._families.multivariate_hypergeometric import multivariate_hypergeometric
from jaxrv._families.multivariate_normal import MultivariateNormal, multivariate_normal
from jaxrv._families.multivariate_t import MultivariateT, multivariate_t
from jaxrv._families.negative_binomial import NegativeBinomial, negative_binomial
from jaxrv._families.noncentral_chisquare import noncentral_chisquare
from jaxrv._families.noncentral_f import noncentral_f
from jaxrv._families.normal import Normal, normal
from jaxrv._families.orthogonal import orthogonal
from jaxrv._families.pareto import Pareto, pareto
from jaxrv._families.permutation import permutation
from jaxrv._families.poisson import Poisson, poisson
from jaxrv._families.power import Power, power
from jaxrv._families.rademacher import rademacher
from jaxrv._families.randint import randint
from jaxrv._families.rayleigh import Rayleigh, rayleigh
from jaxrv._families.rayleigh_bridge import RayleighBridge, rayleigh_bridge
from jaxrv._families.relaxed_categorical import relaxed_categorical
from jaxrv._families.skew_normal import SkewNormal, skew_normal
from jaxrv._families.stable import stable
from jaxrv._families.student_t import StudentT, t
from jaxrv._families.tables.histogram import Histogram
from jaxrv._families.tables.tabulated import Tabulated
from jaxrv._families.triangular import Triangular, triangular
from jaxrv._families.truncated_normal import truncated_normal
from jaxrv._families.uniform import Uniform, uniform
from jaxrv._families.vonmises import VonMises, vonmises
from jaxrv._families.vonmises_fisher import VonMisesFisher, vonmises_fisher
from jaxrv._families.wald import Wald, wald
from jaxrv._families.weibull import Weibull, weibull, weibull_min
from jaxrv._families.wishart import Wishart, wishart
from jaxrv._families.zipf import Zipf, zipf
from jaxrv._inversion.built import InversionInfo
from jaxrv._inversion.cdf.from_cdf import from_cdf
from jaxrv._inversion.logpdf.from_logpdf import from_logpdf
from jaxrv._inversion.logpmf.from_logpmf import from_logpmf
from jaxrv._inversion.logpmf.mass_info import MassInfo
from jaxrv._inversion.quantile import from_quantile
from jaxrv._jax.keys import Key as Key
from jaxrv._multivariate.box.law import BoxInfo
from jaxrv._multivariate.copula import Copula
from jaxrv._multivariate.fitted.fit_proposal import FittedProposal, fit_proposal
from jaxrv._multivariate.posterior import posterior
from jaxrv._multivariate.truncate import truncate
from jaxrv._rejection.bound import find_bound
from jaxrv._rejection.envelope import envelope
from jaxrv._rejection.hat import Envelope
from jaxrv._rejection.info import RatioOfUniformsInfo, RejectionInfo
from jaxrv._rejection.proposal import Proposal
from jaxrv._rejection.ratio_of_uniforms import ratio_of_uniforms
from jaxrv._rejection.rejection import rejection

__all__ = [
    "Arcsine",
    "Bernoulli",
    "Beta",
    "BetaBinomial",
    "Binomial",
    "BoxInfo",
    "Cauchy",
    "ChiSquare",
    "Copula",
    "Dirichlet",
    "Discrete",
    "Distribution",
    "Envelope",
    "Estimate",
    "Exponential",
    "F",
    "Fit",
    "FittedProposal",
    "Gamma",
    "GeneralizedExtremeValue",
    "GeneralizedNormal",
    "GeneralizedPareto",
    "Geometric",
    "Gompertz",
    "Gumbel",
    "Histogram",
    "Hypergeometric",
    "InverseGamma",
    "InversionInfo",
    "LKJCholesky",
    "Laplace",
    "LogNormal",
    "Logistic",
    "MassInfo",
    "Maxwell",
    "Mixture",
    "Multinomial",
    "MultivariateNormal",
    "MultivariateT",
    "NegativeBinomial",
    "Normal",
    "PRNGKey",
    "Pareto",
    "Poisson",
    "Power",
    "Proposal",
    "RatioOfUniformsInfo",
    "Rayleigh",
    "RayleighBridge",
    "RejectionInfo",
    "SamplingError",
    "SkewNormal",
    "Status",
    "StudentT",
    "Tabulated",
    "Triangular",
    "Uniform",
    "Univariate",
    "VonMises",
    "VonMisesFisher",
    "Wald",
    "Weibull",
    "Wishart",
    "Zipf",
    "arcsine",
    "ball",
    "bernoulli",
    "beta",
    "beta_binomial",
    "binomial",
    "bits",
    "categorical",
    "cauchy",
    "chisquare",
    "choice",
    "clone",
    "dirichlet",
    "double_sided_maxwell",
    "envelope",
    "expectation",
    "exponential",
    "f",
    "family",
    "find_bound",
    "fit_proposal",
    "fold_in",
    "from_cdf",
    "from_logpdf",
    "from_logpmf",
    "from_quantile",
    "gamma",
    "generalized_extreme_value",
    "generalized_normal",
    "generalized_pareto",
    "geometric",
    "gompertz",
    "goodness_of_fit",
    "gumbel",
    "hypergeometric",
    "interop",
    "inverse_gamma",
    "key",
    "key_data",
    "key_dtype",
    "key_impl",
    "laplace",
    "lkj_cholesky",
    "loggamma",
    "logistic",
    "lognormal",
    "logseries",
    "maxwell",
    "monte_carlo",
    "multinomial",
    "multivariate_hypergeometric",
    "multivariate_normal",
    "multivariate_t",
    "negative_binomial",
    "noncentral_chisquare",
    "noncentral_f",
    "normal",
    "order_statistic",
    "orthogonal",
    "pareto",
    "permutation",
    "plot",
    "poisson",
    "posterior",
    "power",
    "quasi_monte_carlo",
    "rademacher",
    "randint",
    "ratio_of_uniforms",
    "rayleigh",
    "rayleigh_bridge",
    "rejection",
    "relaxed_categorical",
    "resample",
    "skew_normal",
    "sobol",
    "split",
    "stable",
    "t",
    "transform",
    "triangular",
    "truncate",
    "truncated_normal",
    "uniform",
    "vonmises",
    "vonmises_fisher",
    "wald",
    "weibull",
    "weibull_min",
    "wishart",
    "wrap_key_data",
    "zipf",
]

_pickles.install({name: globals()[name] for name in __all__})

__version__ = "0.2.0"
