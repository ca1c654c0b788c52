"""S(x) = 1/(1 + exp((x − mu)/sigma))."""

from reliajax._distributions.families.standard_laws import LOGISTIC
from reliajax._distributions.families.transformed import LocationScale


class Logistic(LocationScale):
    """S(x) = 1/(1 + exp((x − mu)/sigma)) on the real line. SciPy's `logistic(mu, sigma)`."""

    _standard = LOGISTIC
