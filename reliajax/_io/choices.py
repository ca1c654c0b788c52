"""What the user said about a table."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal, NamedTuple, TypeAlias, get_args

from reliajax._core.checks import require_choice

# A name, a position from 0, None to detect the column, or False to say that there is none.
ColumnChoice: TypeAlias = str | int | None
DecimalMark: TypeAlias = Literal[".", ","]
OUTCOME_ROLES = ("state", "failed", "censored")
ROLES = ("time", "entry", "lower", "upper", *OUTCOME_ROLES, "count", "removed")


class Choices(NamedTuple):
    """The options that `read` and `LifeData.from_frame` share."""

    time: ColumnChoice = None
    state: ColumnChoice = None
    failed: ColumnChoice = None
    censored: ColumnChoice = None
    count: ColumnChoice = None  # type: ignore[assignment]
    lower: ColumnChoice = None
    upper: ColumnChoice = None
    entry: ColumnChoice = None
    removed: ColumnChoice = None
    covariates: Sequence[str] = ()
    states: Mapping[Any, str] | None = None
    decimal: DecimalMark | None = None
    drop_missing: bool = False

    def columns(self) -> dict[str, str | int]:
        """The roles that were given a column, or False."""
        return {role: getattr(self, role) for role in ROLES if getattr(self, role) is not None}

    def checked(self) -> "Choices":
        require_choice("decimal", self.decimal, (None, *get_args(DecimalMark)))
        named = {role for role, column in self.columns().items() if column is not False}
        if len(named & set(OUTCOME_ROLES)) > 1:
            raise ValueError("give only one of state=, failed= and censored=")
        if ("lower" in named) != ("upper" in named) or {"time", "lower"} <= named:
            raise ValueError("give either time=, or both lower= and upper=")
        names = [self.covariates] if isinstance(self.covariates, str) else list(self.covariates)
        if not all(isinstance(name, str) for name in names):
            raise ValueError(f"the names of covariates must be strings, got {names}")
        return self._replace(covariates=names)
