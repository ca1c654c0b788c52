"""Tests at several fixed levels of stress."""

from collections.abc import Mapping, Sequence
from typing import Self

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from reliajax._core.checks import brief
from reliajax._core.record import static
from reliajax._core.types import AnyArray
from reliajax._data.columns import Columns
from reliajax._data.truncation import aligned_truncations
from reliajax._designs.base import Design
from reliajax._distributions.base import Distribution
from reliajax._distributions.guards import require_filled
from reliajax._model.components import at_covariates, covariate_models_of, profile_names_of
from reliajax._model.fields import Value, component, constant
from reliajax._model.parametric import add_batch_axis
from reliajax._model.stress_table import STRESS_TABLE, as_stress_table, by_name, described


class ConstantStress(Design):
    """A separate test at each level of stress, pooled into one sample with covariates.

    Args:
        designs: The design to run at every level, or a tuple with one for each.
        stresses: The levels of each covariate, in lists of one length. For a regression in which
            each unit has its own covariates, run a design of one unit at each level.

    Raises:
        ValueError: If a design is not a plain one, or the numbers of designs and levels differ.

    Example:
        >>> rj.ConstantStress(rj.TypeI(20, 5000.0), stresses={"kelvin": [313, 333, 353]}).n
        60
    """

    designs: Design | tuple[Design, ...] = component()
    _levels: Value = constant(STRESS_TABLE)
    _stress_names: tuple[str, ...] = static(default=())

    def __init__(
        self,
        designs: Design | Sequence[Design],
        stresses: Mapping[str, ArrayLike | Sequence[float]],
    ) -> None:
        names, levels = as_stress_table(stresses)
        designs = tuple(designs) if isinstance(designs, list) else designs
        self._set(designs=designs, _levels=levels, _stress_names=names)
        for design in self._distinct:
            if not isinstance(design, Design) or isinstance(design, ConstantStress):
                raise ValueError(
                    f"designs must be plain designs, such as rj.TypeII(20, 10); got {brief(design)}"
                )
        if isinstance(designs, tuple) and len(designs) != levels.shape[-1]:
            raise ValueError(
                f"{levels.shape[-1]} levels of stress need as many designs, got {len(designs)}"
            )
        self.__post_init__()

    def __repr__(self) -> str:
        stresses = described(self._stress_names, self._levels)
        return f"ConstantStress({self.designs!r}, stresses={stresses})"

    @property
    def stresses(self) -> dict[str, AnyArray]:
        """The levels of each covariate."""
        return by_name(self._stress_names, self._levels)

    @property
    def n(self) -> int | AnyArray:
        """The number of units put on test, over all levels."""
        return sum(design.n for design, _ in self._subtests())  # type: ignore[attr-defined]

    @property
    def _distinct(self) -> tuple[Design, ...]:
        return self.designs if isinstance(self.designs, tuple) else (self.designs,)

    @property
    def _has_intervals(self) -> bool:  # type: ignore[override]
        return any(design._has_intervals for design in self._distinct)

    def _subtests(self) -> list[tuple[Design, dict[str, AnyArray]]]:
        """Each level's design and covariates."""
        designs, stresses = self._distinct, self.stresses
        return [
            (designs[level % len(designs)], {n: row[..., level] for n, row in stresses.items()})
            for level in range(self._levels.shape[-1])
        ]

    def _designs_with_dists(self, dist: Distribution) -> list[tuple[Design, Distribution]]:
        """Each distinct design, with the distribution at its stress.

        A design that all levels share gets a last batch axis, which runs over the levels.
        """
        with jax.ensure_compile_time_eval():
            if isinstance(self.designs, tuple):
                return [
                    (design, at_covariates(dist, covariates))
                    for design, covariates in self._subtests()
                ]
            return [
                (add_batch_axis(self.designs), at_covariates(add_batch_axis(dist), self.stresses))
            ]

    def _check(self, dist: Distribution) -> None:
        require_filled(dist)
        if varied := sorted((profile_names_of(dist) - {"step"}) & set(self._stress_names)):
            raise ValueError(f"{varied[0]!r} cannot be held constant and also change in steps")
        for covariate_model in covariate_models_of(dist):
            covariate_model._check_units(self.stresses)
        for design, life in self._designs_with_dists(dist):
            design._check(life)

    def _sized_for(self, dist: Distribution) -> Self:
        sized = tuple(design._sized_for(life) for design, life in self._designs_with_dists(dist))
        if isinstance(self.designs, tuple):
            return self._replace(designs=sized)
        # Sizes are part of the structure; the arrays stay as they were, with no axis of levels.
        structure = jax.tree.structure(sized[0])
        return self._replace(designs=jax.tree.unflatten(structure, jax.tree.leaves(self.designs)))

    def _draw(self, key: Array, dist: Distribution) -> Columns:
        keys = jax.random.split(key, self._levels.shape[-1])

        def draw(design: Design, key: Array, covariates: dict[str, AnyArray]) -> Columns:
            columns = design._draw(key, at_covariates(dist, covariates))
            table = columns._replace(covariates=covariates)
            return jax.tree.map(lambda column: jnp.broadcast_to(column, columns.lower.shape), table)

        if not isinstance(self.designs, tuple):
            levels = jax.vmap(draw, (None, 0, 0))(self.designs, keys, self.stresses)
            return jax.tree.map(jnp.ravel, levels)
        parts = [draw(d, key, c) for key, (d, c) in zip(keys, self._subtests(), strict=True)]
        truncations = aligned_truncations(
            [part.truncation or {} for part in parts], [part.lower for part in parts]
        )
        parts = [part._replace(truncation=t) for part, t in zip(parts, truncations, strict=True)]
        return jax.tree.map(lambda *columns: jnp.concatenate(columns), *parts)
