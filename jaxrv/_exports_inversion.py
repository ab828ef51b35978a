from jaxrv._inversion.quantile import from_quantile

__all__ = ["from_quantile"]
