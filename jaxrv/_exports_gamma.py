from jaxrv._families.beta import Beta, beta
from jaxrv._families.chisquare import ChiSquare, chisquare
from jaxrv._families.dirichlet import Dirichlet, dirichlet
from jaxrv._families.f import f
from jaxrv._families.gamma import Gamma, gamma, loggamma
from jaxrv._families.student_t import StudentT, t

__all__ = [
    "Beta",
    "ChiSquare",
    "Dirichlet",
    "Gamma",
    "StudentT",
    "beta",
    "chisquare",
    "dirichlet",
    "f",
    "gamma",
    "loggamma",
    "t",
]
