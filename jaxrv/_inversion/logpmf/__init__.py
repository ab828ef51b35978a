"""`from_logpmf`: a law on the integers, from its unnormalised log mass.

`log_mass` evaluates the user's function on the integers of a `support`. A beam `search` finds the
heaviest of them, `table` weighs those, and `distribution` draws from them by the alias method.
"""

from jaxrv._inversion.logpmf.distribution import FromLogpmf, MassInfo, from_logpmf

__all__ = ["FromLogpmf", "MassInfo", "from_logpmf"]
