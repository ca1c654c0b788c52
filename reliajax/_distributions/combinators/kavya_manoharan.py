"""F = e·(1 − e^−G)/(e − 1)."""

from reliajax._distributions.combinators.generated import Generated, Generator
from reliajax._distributions.combinators.tilt import Tilt


class KavyaManoharan(Generated):
    """F = e·(1 − e^−G)/(e − 1), where G is the CDF of `base`. It adds no parameter.

    Args:
        base: Any distribution, or a model with holes.

    Raises:
        ValueError: If `base` is not one distribution.

    Example:
        >>> round(float(rj.KavyaManoharan(rj.Exponential(1.0)).cdf(1.0)), 4)
        0.7412
    """

    @property
    def _generator(self) -> Generator:
        return Tilt(-1.0)

    @property
    def includes_start(self) -> bool:
        """Whether a unit may fail at the very start of the support, as for the base."""
        return self.base.includes_start
