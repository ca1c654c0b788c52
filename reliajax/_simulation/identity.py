"""Telling whether a checkpoint belongs to this study, across processes, machines and releases."""

import dataclasses
import hashlib
from collections.abc import Mapping
from typing import TypeAlias

import jax
import numpy as np
from jax.typing import ArrayLike

from reliajax._core.arrays import epsilon, float_dtype
from reliajax._core.types import PyTree
from reliajax._likelihood.custom.samplers import Simulated
from reliajax._model.parametric import is_parametric
from reliajax._simulation.replicate import Experiment
from reliajax._simulation.tally import Progress

Json: TypeAlias = dict[str, "Json"] | list["Json"] | str | int | float | None

# Results count as the same within this power of epsilon. It is looser than the square root, which
# is about as well as a search can place an optimum.
_TOLERANCE_POWER = 0.4


def identity_of(experiment: Experiment, progress: Progress) -> dict[str, Json]:
    """All that must be the same for a study to resume, by the name that a refusal gives it."""
    return {
        "key": np.asarray(jax.random.key_data(experiment.key)).tolist(),
        "replicates": experiment.replicates,
        "precision": str(float_dtype()),
        "truth": _as_json(experiment.truth),
        "design": _as_json(experiment.designs),
        "set of methods": [str(name) for name in progress.tallies],
        "alpha": [tally.alpha for tally in progress.tallies.values()],
        "keep": [list(progress.kept_fields.get(name, ())) for name in progress.tallies],
    }


def _as_json(node: PyTree) -> Json:
    """A model or a design by its public names alone, which later releases keep."""
    if isinstance(node, Simulated):  # Its data may be long, and may hold NaN.
        leaves = jax.tree.leaves_with_path(node.data)
        return {"data": digest({jax.tree_util.keystr(path): leaf for path, leaf in leaves})}
    if is_parametric(node):
        names = (f.name for f in dataclasses.fields(node) if not f.name.startswith("_"))
        return {"type": type(node).__name__} | {n: _as_json(getattr(node, n)) for n in names}
    if isinstance(node, tuple | list):
        return [_as_json(item) for item in node]
    if isinstance(node, dict):
        return {str(name): _as_json(item) for name, item in node.items()}
    if hasattr(node, "tolist"):
        return node.tolist()
    return node if isinstance(node, str | int | float | None) else type(node).__name__


def descriptions_agree(stored: Json, own: Json) -> bool:
    """Equality, but for optional fields that a later release may have added."""
    if isinstance(stored, dict) and isinstance(own, dict):
        return all(n in own and descriptions_agree(item, own[n]) for n, item in stored.items())
    if isinstance(stored, list) and isinstance(own, list):
        return len(stored) == len(own) and all(map(descriptions_agree, stored, own))
    return stored == own


def arrays_agree(stored: Mapping[str, np.ndarray], own: Mapping[str, np.ndarray]) -> bool:
    """Equality, but for the rounding that another machine or chunk size may bring."""
    return set(stored) == set(own) and all(_is_close(stored[name], own[name]) for name in own)


def _is_close(stored: np.ndarray, own: np.ndarray) -> bool:
    if stored.shape != own.shape:
        return False
    tolerance = epsilon() ** _TOLERANCE_POWER
    # An entry near 0 is judged on the scale of the typical entry.
    sizes = np.abs(own[np.isfinite(own)])
    absolute = tolerance * np.median(sizes) if sizes.size and own.ndim else 0.0
    return np.allclose(stored, own, rtol=tolerance, atol=absolute, equal_nan=True)


def digest(arrays: Mapping[str, ArrayLike]) -> str:
    """The SHA-256 of the arrays, with their names, types and shapes."""
    hasher = hashlib.sha256()
    for name in sorted(arrays):
        array = np.asarray(arrays[name])
        hasher.update(f"{name} {array.dtype.str} {array.shape}".encode() + array.tobytes())
    return hasher.hexdigest()
