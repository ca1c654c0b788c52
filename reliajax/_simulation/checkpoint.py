"""Saving a study's progress, so that it can resume. docs/studies.md gives the format."""

import dataclasses
import hashlib
import io
import json
import zipfile
from pathlib import Path
from typing import Any

import jax
import numpy as np

from reliajax._core.arrays import epsilon, float_dtype
from reliajax._core.warnings import warn
from reliajax._likelihood.custom.samplers import Simulated
from reliajax._model.parametric import is_parametric
from reliajax._simulation.files import read_if_present, write_atomically
from reliajax._simulation.replicate import Experiment
from reliajax._simulation.runner import Outputs, joined
from reliajax._simulation.tally import Moments, Tally

FORMAT = "reliajax study checkpoint"
VERSION = 1
PROBE_REPLICATES = 64
_TOTALS = ("count", "mean", "squares")


@dataclasses.dataclass
class Progress:
    """The state of a study after its first `done` replicates."""

    tallies: dict[str, Tally]
    kept: dict[str, tuple[str, ...]]  # the roles, of each method, whose values are kept
    values: list[Outputs] = dataclasses.field(default_factory=list)
    done: int = 0

    def add(self, done: int, outputs: Outputs) -> None:
        for name, tally in self.tallies.items():
            tally.add(outputs[name])
        if self.kept:
            self.values.append({n: {r: outputs[n][r] for r in rs} for n, rs in self.kept.items()})
        self.done = done


class Checkpoint:
    """The file of one study.

    `analyse` is code, which cannot be compared across processes or releases. So the file holds
    the results of the first replicates, the `probe`, and a study must reproduce them to resume.
    """

    def __init__(
        self, path: Any, experiment: Experiment, progress: Progress, probe: Outputs
    ) -> None:
        self._path = Path(path).expanduser()
        self._last_save_failed = False
        self._progress = progress
        self._replicates = experiment.replicates
        self._names = list(progress.tallies)
        self._probe = self._flat("probe", probe)
        self._identity = {
            "key": np.asarray(jax.random.key_data(experiment.key)).tolist(),
            "replicates": experiment.replicates,
            "precision": str(float_dtype()),
            "truth": _described(experiment.truth),
            "design": _described(experiment.designs),
            "set of methods": [str(name) for name in self._names],
            "alpha": [tally.alpha for tally in progress.tallies.values()],
            "keep": [list(progress.kept.get(name, ())) for name in self._names],
        }
        targets = {
            n: {"value": t.target} for n, t in progress.tallies.items() if t.target is not None
        }
        self._targets = self._flat("target", targets)

    def resume(self) -> None:
        """Load the file's progress, if there is a file; else start one."""
        content = read_if_present(self._path)
        if content is not None:
            self._restore(*self._parse(content))
        if jax.process_count() > 1:
            from jax.experimental import multihost_utils

            message = "every host must see the same checkpoint file"
            multihost_utils.assert_equal(np.int32(self._progress.done), message)
        if content is None:
            self._write(retry=True)  # now, so that a path that cannot be written costs no work

    def save(self) -> None:
        """A failure only warns, because ending the study would lose the unsaved work."""
        # A lasting fault must not make every save wait and warn.
        report = not self._last_save_failed or self._progress.done == self._replicates
        try:
            self._write(retry=report)
            self._last_save_failed = False
        except OSError as error:
            self._last_save_failed = True
            if report:
                warn(
                    f"the checkpoint was not saved after {self._progress.done:,} replicates "
                    f"({error}). The study's result is not affected",
                    RuntimeWarning,
                )

    def _write(self, retry: bool) -> None:
        if jax.process_index() != 0:
            return
        progress = self._progress
        arrays: dict[str, Any] = self._probe | self._targets
        for index, tally in enumerate(progress.tallies.values()):
            for measure, moments in tally.moments.items():
                arrays |= {f"total/{index}/{measure}/{t}": getattr(moments, t) for t in _TOTALS}
        if progress.values:
            progress.values[:] = [joined(progress.values)]
            arrays |= self._flat("kept", progress.values[0])
        header = {"format": FORMAT, "version": VERSION, "done": progress.done}
        arrays["header"] = np.array(json.dumps(header | {"study": self._identity}))
        arrays["sha256"] = np.array(_digest(arrays))
        write_atomically(self._path, lambda file: np.savez(file, **arrays), retry)

    def _flat(self, group: str, outputs: Any) -> dict[str, np.ndarray]:
        return {
            f"{group}/{self._names.index(name)}/{role}": values
            for name, roles in outputs.items()
            for role, values in roles.items()
        }

    def _parse(self, content: bytes) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
        try:
            with zipfile.ZipFile(io.BytesIO(content)) as archive:
                arrays = {n.removesuffix(".npy"): _member(archive, n) for n in archive.namelist()}
            header = json.loads(str(arrays["header"]))
            version = header["version"] if header["format"] == FORMAT else None
        # Damage can surface as almost any error of the zip, array or JSON reader.
        except Exception as error:
            raise self._refusal("is damaged, or is not a study checkpoint") from error
        if isinstance(version, int) and version > VERSION:
            raise self._refusal(f"has format version {version}, which needs a newer reliajax")
        if version != VERSION or str(arrays.pop("sha256", "")) != _digest(arrays):
            raise self._refusal("is damaged, or is not a study checkpoint")
        return header, arrays

    def _restore(self, header: dict[str, Any], arrays: dict[str, np.ndarray]) -> None:
        for aspect, value in self._identity.items():
            if not _agrees(header["study"][aspect], json.loads(json.dumps(value))):
                raise self._refusal(f"belongs to a different study: its {aspect} differs")
        for aspect, group, own in (
            ("target differs", "target/", self._targets),
            ("first replicates gave other results, so `analyse` differs", "probe/", self._probe),
        ):
            stored = {name: array for name, array in arrays.items() if name.startswith(group)}
            if set(stored) != set(own) or not all(_close(stored[n], own[n]) for n in own):
                raise self._refusal(f"belongs to a different study: its {aspect}")

        progress, values = self._progress, {}  # type: ignore[var-annotated]
        for label, array in arrays.items():
            group, *place = label.split("/")
            if group == "total":
                tally = progress.tallies[self._names[int(place[0])]]
                setattr(tally.moments.setdefault(place[1], Moments()), place[2], array[()])
            elif group == "kept":
                values.setdefault(self._names[int(place[0])], {})[place[1]] = array
        progress.values[:] = [values] if values else []
        progress.done = header["done"]

    def _refusal(self, reason: str) -> ValueError:
        return ValueError(
            f"the checkpoint {str(self._path)!r} {reason}. It was left as it is; to start afresh, "
            "delete it or choose another path"
        )


def _member(archive: zipfile.ZipFile, name: str) -> np.ndarray:
    with archive.open(name) as member:
        return np.lib.format.read_array(member, allow_pickle=False)


def _described(node: Any) -> Any:
    """A distribution or a design by its public names alone, which later releases keep."""
    if isinstance(node, Simulated):  # its data may be long, and may hold NaN
        leaves = jax.tree.leaves_with_path(node.data)
        return {"data": _digest({jax.tree_util.keystr(path): leaf for path, leaf in leaves})}
    if is_parametric(node):
        fields = (f.name for f in dataclasses.fields(node) if not f.name.startswith("_"))
        return {"type": type(node).__name__} | {f: _described(getattr(node, f)) for f in fields}
    if isinstance(node, tuple | list):
        return [_described(item) for item in node]
    if isinstance(node, dict):
        return {str(name): _described(item) for name, item in node.items()}
    if hasattr(node, "tolist"):
        return node.tolist()
    return node if isinstance(node, str | int | float | None) else type(node).__name__


def _agrees(stored: Any, own: Any) -> bool:
    """Equality, but for optional fields that a later release may have added."""
    if isinstance(stored, dict) and isinstance(own, dict):
        return all(name in own and _agrees(item, own[name]) for name, item in stored.items())
    if isinstance(stored, list) and isinstance(own, list):
        return len(stored) == len(own) and all(map(_agrees, stored, own))
    return stored == own


def _close(stored: np.ndarray, own: np.ndarray) -> bool:
    """Equal but for the rounding that another machine or chunk size may bring."""
    if stored.shape != own.shape:
        return False
    finite = np.abs(own[np.isfinite(own)])
    tolerance = epsilon() ** 0.4
    floor = tolerance * np.median(finite) if finite.size and own.ndim else 0.0
    return np.allclose(stored, own, rtol=tolerance, atol=floor, equal_nan=True)


def _digest(arrays: dict[str, Any]) -> str:
    digest = hashlib.sha256()
    for name in sorted(arrays):
        array = np.asarray(arrays[name])
        digest.update(f"{name} {array.dtype.str} {array.shape}".encode() + array.tobytes())
    return digest.hexdigest()
