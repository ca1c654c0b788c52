"""One replicate of a study: its data, its analysis, and the truth that it is judged against."""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple, TypeAlias, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from reliajax._core.arrays import float_dtype
from reliajax._core.checks import as_floats, brief
from reliajax._core.types import PyTree
from reliajax._designs.base import Design
from reliajax._distributions.base import Distribution
from reliajax._inference.results import Interval, Test
from reliajax._likelihood.custom.data import as_arrays
from reliajax._likelihood.custom.samplers import Simulated
from reliajax._likelihood.types import DataLike, Member, ModelLike
from reliajax._model.holes import like, members, require_no_holes
from reliajax._model.model import Model
from reliajax._quantities.base import QuantityLike
from reliajax._quantities.standard import as_quantity

# From (key, data), or with `pass_truth` from (key, data, truth), to the methods' results.
Analysis: TypeAlias = Callable[..., PyTree]
TruthLike: TypeAlias = Member | Sequence[Member]
# For an `rj.Model`, the design is the data that its `simulate` method imitates.
DesignLike: TypeAlias = Design | Sequence[Design] | DataLike
Designs: TypeAlias = tuple[Design | Simulated, ...]  # one for each member of the truth
# A true value, or the quantity of the truth that gives it; for all methods, or for each by name.
Target: TypeAlias = QuantityLike | ArrayLike | None
Targets: TypeAlias = Target | Mapping[str, Target]

_ONLY_NAME = "result"  # of the method, if `analyse` returns no dict


class Experiment(NamedTuple):
    """All that decides a study's replicates."""

    key: Array
    truth: ModelLike
    designs: Designs
    analyse: Analysis
    pass_truth: bool
    replicates: int


def checked_truth_and_designs(truth: TruthLike, design: DesignLike) -> tuple[ModelLike, Designs]:
    """The truth, and one design for each of its members, with every array size settled."""
    truth = tuple(truth) if isinstance(truth, Sequence) else truth
    dists = [dist for _, dist in members(truth)]
    # The data that one rj.Model imitates may itself be a tuple.
    if isinstance(design, tuple | list) and not isinstance(truth, Model):
        designs = tuple(design)
    else:
        designs = (design,) * len(dists)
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
    design._check(cast(Distribution, truth))  # which refuses anything else
    _require_no_batch(truth, design)
    return design._sized_for(cast(Distribution, truth))


def _require_no_batch(*records: Member | Design) -> None:
    if any(record.batch_shape for record in records):
        raise ValueError("the truth and the design must have no batch axes; see rj.study_grid")


def simulate(key: Array, truth: ModelLike, designs: Designs) -> tuple[Array, PyTree]:
    """The key for the analysis, and the data. Checkpoints rely on this use of the key."""
    analysis_key, *keys = jax.random.split(key, 1 + len(designs))
    triples = zip(designs, keys, members(truth), strict=True)
    samples = [design.sample(own_key, dist) for design, own_key, (_, dist) in triples]
    return analysis_key, like(truth, samples)


def arrays_by_method(results: PyTree) -> dict[str, dict[str, Array]]:
    """What `analyse` returned, as arrays by method and by field."""
    results = results if isinstance(results, Mapping) else {_ONLY_NAME: results}
    if not results:
        raise ValueError("analyse returned an empty dict")
    return {name: _fields_of(name, result) for name, result in results.items()}


def _fields_of(name: str, result: ArrayLike | Interval | Test) -> dict[str, Array]:
    fields = result._asdict() if isinstance(result, Interval | Test) else {"estimate": result}
    numeric = Array | np.ndarray | np.number | int | float
    if not all(isinstance(value, numeric) for value in fields.values()):
        raise ValueError(
            f"analyse must give an array, an Interval or a Test for each name, but {name!r} is "
            f"a {type(result).__name__}"
        )
    arrays = jnp.broadcast_arrays(*(jnp.asarray(value, float_dtype()) for value in fields.values()))
    return dict(zip(fields, arrays, strict=True))


def true_values(
    target: Targets, truth: ModelLike, shapes: Mapping[str, Mapping[str, jax.ShapeDtypeStruct]]
) -> dict[str, np.ndarray | None]:
    """The value that each method aims at. `shapes` describes `arrays_by_method`'s result."""
    if isinstance(target, Mapping):
        if unknown := [name for name in target if name not in shapes]:
            raise ValueError(f"target names {unknown}, but analyse returns {list(shapes)}")
        values = {name: _true_value(target.get(name), truth) for name in shapes}
    else:
        values = dict.fromkeys(shapes, _true_value(target, truth))
    for name, fields in shapes.items():
        value = values[name]
        if "estimate" not in fields:
            values[name] = None
        elif value is not None and value.shape not in ((), fields["estimate"].shape):
            raise ValueError(
                f"the target has the shape {value.shape}, but {name!r} has "
                f"{fields['estimate'].shape}. Give a dict with a target for each name"
            )
    return values


def _true_value(target: Target, truth: ModelLike) -> np.ndarray | None:
    if target is None:
        return None
    if isinstance(target, str) or callable(target):
        target = as_quantity(target, truth)(truth)
    value = np.asarray(as_floats("target", target))
    if np.any(np.isnan(value)):
        raise ValueError(f"the target is NaN at the truth {truth!r}")
    return value
