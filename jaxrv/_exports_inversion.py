from jaxrv._inversion.cdf import from_cdf
from jaxrv._inversion.logpdf import from_logpdf
from jaxrv._inversion.quantile import from_quantile

__all__ = ["from_cdf", "from_logpdf", "from_quantile"]
