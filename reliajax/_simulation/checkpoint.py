"""Saving a study's progress, so that it can resume. docs/studies.md gives the format."""

import io
import json
import os
import zipfile
from pathlib import Path
from typing import Any, TypeAlias

import jax
import numpy as np

from reliajax._core.warnings import warn
from reliajax._simulation.files import read_if_present, write_atomically
from reliajax._simulation.identity import (
    Json,
    arrays_agree,
    descriptions_agree,
    digest,
    identity_of,
)
from reliajax._simulation.replicate import Experiment
from reliajax._simulation.tally import Outputs, Progress, RunningMoments

PathLike: TypeAlias = str | os.PathLike[str]
_Entries: TypeAlias = dict[str, np.ndarray]  # the arrays of the file, by name

# These four are part of the format, so a change would stop old files from resuming.
_FORMAT = "reliajax study checkpoint"
_VERSION = 1
PROBE_REPLICATES = 64
_TOTALS = ("count", "mean", "squares")


class Checkpoint:
    """The file of one study.

    `analyse` is code, which cannot be compared across processes or releases. So the file holds
    the results of the first replicates, the `probe`, and a study must reproduce them to resume.
    """

    def __init__(
        self, path: PathLike, experiment: Experiment, progress: Progress, probe: Outputs
    ) -> None:
        self._path = Path(path).expanduser()
        self._last_save_failed = False
        self._progress = progress
        self._replicates = experiment.replicates
        self._methods = list(progress.tallies)
        self._identity = identity_of(experiment, progress)
        self._probe = self._entries("probe", probe)
        targets = {
            name: {"value": tally.target}
            for name, tally in progress.tallies.items()
            if tally.target is not None
        }
        self._targets = self._entries("target", targets)

    def resume(self) -> None:
        """Load the file's progress, if there is a file; else start one."""
        content = read_if_present(self._path)
        if content is not None:
            header, entries = self._parse(content)
            self._require_same_study(header["study"], entries)
            self._restore(header["done"], entries)
        if jax.process_count() > 1:
            from jax.experimental import multihost_utils

            message = "every host must see the same checkpoint file"
            multihost_utils.assert_equal(np.int32(self._progress.done), message)
        if content is None:
            # Writing now means that a path that cannot be written costs no work.
            self._write(retry=True)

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
        entries = self._probe | self._targets
        for index, tally in enumerate(progress.tallies.values()):
            for measure, moments in tally.moments.items():
                entries |= {f"total/{index}/{measure}/{t}": getattr(moments, t) for t in _TOTALS}
        entries |= self._entries("kept", progress.kept())
        header = {"format": _FORMAT, "version": _VERSION, "done": progress.done}
        entries["header"] = np.array(json.dumps(header | {"study": self._identity}))
        entries["sha256"] = np.array(digest(entries))
        write_atomically(self._path, lambda file: np.savez(file, **entries), retry)  # type: ignore[arg-type]

    def _entries(self, group: str, outputs: Outputs) -> _Entries:
        """Methods go by number, because a user's name for one may hold any character."""
        return {
            f"{group}/{self._methods.index(name)}/{field}": values
            for name, fields in outputs.items()
            for field, values in fields.items()
        }

    def _parse(self, content: bytes) -> tuple[dict[str, Any], _Entries]:
        """The header and the entries of a file that is whole, and in this version of the format."""
        try:
            entries = _read_archive(content)
            header = json.loads(str(entries["header"]))
            version = header["version"] if header["format"] == _FORMAT else None
        # Damage can surface as almost any error of the zip, array or JSON reader.
        except Exception as error:
            raise self._refusal("is damaged, or is not a study checkpoint") from error
        if isinstance(version, int) and version > _VERSION:
            raise self._refusal(f"has format version {version}, which needs a newer reliajax")
        if version != _VERSION or str(entries.pop("sha256", "")) != digest(entries):
            raise self._refusal("is damaged, or is not a study checkpoint")
        return header, entries

    def _require_same_study(self, identity: dict[str, Json], entries: _Entries) -> None:
        for aspect, value in self._identity.items():
            if not descriptions_agree(identity[aspect], json.loads(json.dumps(value))):
                raise self._refusal(f"belongs to a different study: its {aspect} differs")
        for difference, group, own in (
            ("target differs", "target/", self._targets),
            ("first replicates gave other results, so `analyse` differs", "probe/", self._probe),
        ):
            stored = {name: array for name, array in entries.items() if name.startswith(group)}
            if not arrays_agree(stored, own):
                raise self._refusal(f"belongs to a different study: its {difference}")

    def _restore(self, done: int, entries: _Entries) -> None:
        kept: Outputs = {}
        for name, array in entries.items():
            match name.split("/"):
                case ["total", method, measure, total]:
                    tally = self._progress.tallies[self._methods[int(method)]]
                    setattr(tally.moments.setdefault(measure, RunningMoments()), total, array[()])
                case ["kept", method, field]:
                    kept.setdefault(self._methods[int(method)], {})[field] = array
        self._progress.kept_chunks = [kept] if kept else []
        self._progress.done = done

    def _refusal(self, reason: str) -> ValueError:
        return ValueError(
            f"the checkpoint {str(self._path)!r} {reason}. It was left as it is; to start afresh, "
            "delete it or choose another path"
        )


def _read_archive(content: bytes) -> _Entries:
    """The arrays of an .npz file. Nothing in it is unpickled, so it cannot run code."""
    entries = {}
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        for name in archive.namelist():
            with archive.open(name) as member:
                array = np.lib.format.read_array(member, allow_pickle=False)
            entries[name.removesuffix(".npy")] = array
    return entries
