from jaxrv._families.beta import beta
from jaxrv._families.chisquare import chisquare
from jaxrv._families.dirichlet import Dirichlet, dirichlet
from jaxrv._families.f import f
from jaxrv._families.gamma import Gamma, gamma, loggamma
from jaxrv._families.student_t import t

__all__ = ["Dirichlet", "Gamma", "beta", "chisquare", "dirichlet", "f", "gamma", "loggamma", "t"]
