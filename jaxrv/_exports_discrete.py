from jaxrv._families.bernoulli import Bernoulli, bernoulli
from jaxrv._families.binomial import Binomial, binomial
from jaxrv._families.categorical import categorical
from jaxrv._families.choice import choice
from jaxrv._families.discrete import Discrete
from jaxrv._families.geometric import Geometric, geometric
from jaxrv._families.poisson import Poisson, poisson
from jaxrv._inversion.logpmf import from_logpmf

__all__ = [
    "Bernoulli",
    "Binomial",
    "Discrete",
    "Geometric",
    "Poisson",
    "bernoulli",
    "binomial",
    "categorical",
    "choice",
    "from_logpmf",
    "geometric",
    "poisson",
]
