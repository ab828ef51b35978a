"""Laws made from a user's function. Those of `from_logpdf` take long to compile, so it has one."""

import jax
from scipy import stats

import jaxrv
from tests.catalogue.entries import Law


def _logistic(loc):
    return jaxrv.from_cdf(lambda x: jax.nn.sigmoid(x - loc), sf=lambda x: jax.nn.sigmoid(loc - x))


LAWS = [
    Law(
        "from_logpdf", lambda: jaxrv.from_logpdf(lambda x: -x * x / 2), (), stats.norm(), slack=500
    ),
    Law("from_cdf", _logistic, (0.5,), stats.logistic(0.5)),
]
