"""One replicate of a study: its data, its analysis, and the truth that it is judged against."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from reliajax._core.arrays import float_dtype
from reliajax._core.checks import as_floats, brief
from reliajax._core.types import PyTree
from reliajax._designs.base import Design
from reliajax._inference.results import Interval, Test
from reliajax._likelihood.custom.data import as_arrays
from reliajax._likelihood.custom.samplers import Simulated
from reliajax._likelihood.types import Member
from reliajax._model.holes import like, members, require_no_holes
from reliajax._model.model import Model
from reliajax._quantities.standard import as_quantity

Analysis = Callable[..., Any]
_ONLY_NAME = "result"


class Experiment(NamedTuple):
    """All that decides a study's replicates."""

    key: Array
    truth: Any
    designs: tuple[Design | Simulated, ...]
    analyse: Analysis
    pass_truth: bool
    replicates: int


def checked_setting(truth: Any, design: Any) -> tuple[Any, tuple[Design | Simulated, ...]]:
    """The truth, and one design for each of its members, with every array size settled."""
    truth = tuple(truth) if isinstance(truth, list) else truth
    dists = [dist for _, dist in members(truth)]
    # The data that one rj.Model imitates may itself be a tuple.
    listed = isinstance(design, tuple | list) and not isinstance(truth, Model)
    designs = tuple(design) if listed else (design,) * len(dists)
    if len(designs) != len(dists):
        raise ValueError(f"{len(dists)} distributions need as many designs, got {len(designs)}")
    return truth, tuple(map(_checked_design, dists, designs))


def _checked_design(truth: Member, design: Design | PyTree) -> Design | Simulated:
    if isinstance(truth, Model):
        if isinstance(design, Design):
            raise ValueError(
                f"the design of a study of an rj.Model is the data that its simulate method "
                f"imitates; got {design!r}"
            )
        require_no_holes(truth)
        _require_no_batch(truth)
        return Simulated.of(truth, as_arrays(design, "design"))
    if not isinstance(design, Design):
        raise ValueError(f"design must be a design, such as rj.TypeII(50, 30); got {brief(design)}")
    design._check(truth)
    _require_no_batch(truth, design)
    return design._sized_for(truth)


def _require_no_batch(*records: Member | Design) -> None:
    if any(record.batch_shape for record in records):
        raise ValueError("the truth and the design must have no batch axes; see rj.study_grid")


def simulate(key: Array, truth: Any, designs: tuple[Design | Simulated, ...]) -> tuple[Array, Any]:
    """The key for the analysis, and the data."""
    analysis_key, *keys = jax.random.split(key, 1 + len(designs))
    triples = zip(designs, keys, members(truth), strict=True)
    return analysis_key, like(truth, [each.sample(k, dist) for each, k, (_, dist) in triples])


def labelled(results: Any) -> dict[str, dict[str, Array]]:
    """What `analyse` returned, as arrays by method and by role."""
    results = results if isinstance(results, Mapping) else {_ONLY_NAME: results}
    if not results:
        raise ValueError("analyse returned an empty dict")
    return {name: _roles(name, result) for name, result in results.items()}


def _roles(name: str, result: Any) -> dict[str, Array]:
    roles = result._asdict() if isinstance(result, Interval | Test) else {"estimate": result}
    if not all(isinstance(v, Array | np.ndarray | np.number | int | float) for v in roles.values()):
        raise ValueError(
            f"analyse must give an array, an Interval or a Test for each name, but {name!r} is "
            f"a {type(result).__name__}"
        )
    arrays = jnp.broadcast_arrays(*(jnp.asarray(v, float_dtype()) for v in roles.values()))
    return dict(zip(roles, arrays, strict=True))


def true_values(target: Any, truth: Any, shapes: Mapping[str, Any]) -> dict[str, np.ndarray | None]:
    """The value that each method aims at. `shapes` has the layout of `labelled`."""
    if isinstance(target, Mapping):
        if unknown := [name for name in target if name not in shapes]:
            raise ValueError(f"target names {unknown}, but analyse returns {list(shapes)}")
        values = {name: _true_value(target.get(name), truth) for name in shapes}
    else:
        values = dict.fromkeys(shapes, _true_value(target, truth))
    for name, roles in shapes.items():
        value = values[name]
        if "estimate" not in roles:
            values[name] = None
        elif value is not None and value.shape not in ((), roles["estimate"].shape):
            raise ValueError(
                f"the target has the shape {value.shape}, but {name!r} has "
                f"{roles['estimate'].shape}. Give a dict with a target for each name"
            )
    return values


def _true_value(target: Any, truth: Any) -> np.ndarray | None:
    if target is None:
        return None
    if isinstance(target, str) or callable(target):
        target = as_quantity(target, truth)(truth)
    value = as_floats("target", target)
    if np.any(np.isnan(value)):
        raise ValueError(f"the target is NaN at the truth {truth!r}")
    return value
