"""F = (e^G − 1)/(e − 1)."""

from reliajax._distributions.combinators.generated import Generated, Generator
from reliajax._distributions.combinators.tilt import Tilt


class DUS(Generated):
    """F = (e^G − 1)/(e − 1), where G is the CDF of `base`. It adds no parameter.

    The generalized DUS distribution is `DUS(Exponentiated(base))`.

    Args:
        base: Any distribution, or a model with holes.

    Raises:
        ValueError: If `base` is not one distribution.

    Example:
        >>> round(float(rj.DUS(rj.Exponential(1.0)).cdf(1.0)), 4)
        0.5131
    """

    @property
    def _generator(self) -> Generator:
        return Tilt(1.0)

    @property
    def includes_start(self) -> bool:
        """Whether a unit may fail at the very start of the support, as for the base."""
        return self.base.includes_start
