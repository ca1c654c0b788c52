"""What `compare` gives back."""

from typing import Literal, TypeAlias, get_args, overload

import jax.numpy as jnp
import numpy as np
from jax import Array

from reliajax._core.arrays import is_traced
from reliajax._core.lazy_types import DataFrame
from reliajax._core.record import Record, static
from reliajax._core.table import Table
from reliajax._core.types import Shape
from reliajax._inference.checking.statistics import Distance
from reliajax._inference.fit.result import Fit
from reliajax._inference.fit.status import FitError, Status
from reliajax._runtime.batching import Index, take_members
from reliajax._runtime.precision import in_float64

Criterion: TypeAlias = Literal["aic", "aicc", "bic", "caic"]
RankBy: TypeAlias = Literal[Criterion, Distance]

CRITERIA: tuple[Criterion, ...] = get_args(Criterion)
DISTANCES: tuple[Distance, ...] = get_args(Distance)
_SHOWN = ("loglik", *CRITERIA, "weight", *(f"{d}{end}" for d in DISTANCES for end in ("", "_p")))


class Comparison(Record):
    """The result of `compare`: several models fitted to the same data. It is a pytree.

    It prints as a ranked table. `comparison[name]` is a model's fit, and `comparison[i]` a member
    of a batch. The arrays have the batch axes, and then an entry for each of `names`. A model that
    failed has NaN scores, and ranks last. Where float32 cannot tell the criteria apart, they are
    NaN and every rank is 0.

    Attributes:
        scores: The columns "loglik", "aic", "aicc", "bic", "caic", "ks", "cvm" and "ad"; "weight",
            the Akaike weight, or its like for the criterion in `by`; and, if `compare` had a
            key, the p-values "ks_p", "cvm_p" and "ad_p".
        rank: Each model's rank, which is 1 for the best.
        names: The names of the models, in the order in which they were given.
        by: The score that ranks them.

    Example:
        >>> data = rj.datasets.load("ball_bearings")
        >>> ranking = rj.compare([rj.Exponential(), rj.Weibull()], data)
        >>> np.asarray(ranking.scores["aic"]).round(1).tolist()
        [244.9, 231.4]
    """

    scores: dict[str, Array]
    rank: Array
    _fits: tuple[Fit | None, ...]
    names: tuple[str, ...] = static()
    by: RankBy = static()
    _errors: tuple[str, ...] = static()  # the message of each model's ValueError, or ""

    @property
    def batch_shape(self) -> Shape:
        """The batch axes of the data, which are () for one comparison."""
        return self.rank.shape[:-1]

    @property
    def fits(self) -> dict[str, Fit]:
        """The fits by name. A model that could not even be tried is only in `reasons`."""
        return {n: fit for n, fit in zip(self.names, self._fits, strict=True) if fit is not None}

    @property
    @in_float64
    def reasons(self) -> dict[str, str]:
        """Why each model that failed did so."""
        self._require_one("reasons")
        found = {}
        for name, fit, error in zip(self.names, self._fits, self._errors, strict=True):
            if fit is None or not fit.ok:
                found[name] = error if fit is None else f"{fit.status}: {error or fit.message}"
        return found

    @property
    def best(self) -> Fit:
        """The fit that ranks first. It raises `FitError` if none succeeded, or none has a rank."""
        self._require_one("a best fit")
        if not np.any(self.rank):
            message = "float32 could not rank these models; call rj.enable_x64() first"
            raise FitError(message, Status.IMPRECISE)
        index = int(np.argmin(self.rank))
        fit = self._fits[index]
        if fit is None or not fit.ok:
            status = Status.INVALID_DATA if fit is None else Status(int(fit.status))
            raise FitError(f"no model could be fitted: {self.reasons}", status)
        return fit

    @in_float64
    def to_frame(self) -> DataFrame:
        """The ranked table, with a column that says why a model failed.

        Returns:
            A pandas data frame with a row for each model, the best first.

        Raises:
            ValueError: For a batched or traced comparison.
            ImportError: If pandas is not installed.
        """
        return self._table(reasons_as_column=True).frame()

    @in_float64
    def to_latex(self) -> str:
        """The ranked table, for a paper.

        Returns:
            The text of a LaTeX `tabular`.

        Raises:
            ValueError: For a batched or traced comparison.
        """
        return self._table().latex()

    @overload
    def __getitem__(self, index: str) -> Fit: ...

    @overload
    def __getitem__(self, index: Index) -> "Comparison": ...

    def __getitem__(self, index: str | Index) -> "Fit | Comparison":
        """The fit of a model, by its name; or members of a batch."""
        if isinstance(index, str):
            if index not in self.fits:
                raise KeyError(f"there is no fit of {index!r}; the fits are {list(self.fits)}")
            return self.fits[index]
        if not self.batch_shape:
            raise TypeError("index a comparison by a model's name, or use .best")
        return take_members(self, self.batch_shape, index)

    @in_float64
    def __repr__(self) -> str:
        if is_traced(self) or jnp.ndim(self.rank) != 1:
            return f"Comparison({', '.join(self.names)}; by {self.by})"
        return self._table().text()

    @in_float64
    def _repr_html_(self) -> str | None:
        return None if self.batch_shape else self._table().html()

    def _require_one(self, what: str) -> None:
        if self.batch_shape or is_traced(self):
            raise ValueError(
                f"only one concrete comparison has {what}. Of a batch, take comparison[i]; "
                "under jit or vmap, use .rank and .scores"
            )

    def _table(self, reasons_as_column: bool = False) -> Table:
        self._require_one("a table")
        reasons = self.reasons
        doubts = {name: fit.message for name, fit in self.fits.items() if fit.doubtful}
        scores = {name: np.asarray(self.scores[name]) for name in _SHOWN if name in self.scores}
        rows = []
        for index in np.argsort(np.asarray(self.rank)):
            name, fit = self.names[index], self._fits[index]
            cells = [None if name in reasons else float(score[index]) for score in scores.values()]
            row = [name, None if fit is None else len(fit.labels), *cells]
            rows.append(row + [(doubts | reasons).get(name, "")] * reasons_as_column)
        header = ["model", "parameters", *scores] + ["reason"] * reasons_as_column
        notes = [f"{name} failed. {reason}" for name, reason in reasons.items()]
        notes += [f"Warning: {name} {doubt}" for name, doubt in doubts.items()]
        return Table(header, rows, f"Models ranked by {self.by}", notes)
