"""A sweep's folder: what the sweep is, the runs that are finished, and those under way."""

import contextlib
import json
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from smdp_jax.core.errors import InputError, InputWarning
from smdp_jax.files.archive import read_archive, write_archive
from smdp_jax.files.atomic import write_text
from smdp_jax.files.text import PathLike
from smdp_jax.sweeps.chunks import Arrays
from smdp_jax.sweeps.identity import digest

FORMAT_VERSION = 1
MANIFEST, CHECKPOINTS = "sweep.json", "checkpoints"
RESULTS, SUMMARY, CURVES = "results.csv", "summary.csv", "curves.png"
_FORMAT = "smdp-jax sweep"
_LOCK = ".smdp-jax-sweep.lock"


def read_settings(path: Path) -> dict[str, Any]:
    """What the sweep in this folder was asked to do."""
    manifest = path / MANIFEST
    if not manifest.exists():
        raise InputError(f"{path} holds no sweep: it has no {MANIFEST}")
    try:
        document = json.loads(manifest.read_bytes())
        if document["format"] != _FORMAT:
            raise ValueError
        version = int(document["format_version"])
        intact = version > FORMAT_VERSION or digest(document["settings"]) == document["digest"]
    except (ValueError, KeyError, TypeError):
        intact = False
    if not intact:
        raise InputError(f"{manifest} is damaged or not a sweep's: choose another folder")
    if version > FORMAT_VERSION:
        raise InputError(
            f"{manifest} has format version {version}, which is newer than this release reads "
            f"({FORMAT_VERSION}): upgrade smdp-jax"
        )
    return document["settings"]


class Folder:
    """Each file appears whole or not at all, and a finished run is written once."""

    def __init__(self, path: PathLike, settings: dict[str, Any]) -> None:
        self.path, self._settings, self._digest = Path(path), settings, digest(settings)
        self._checkpoints = self.path / CHECKPOINTS

    def check(self) -> None:
        """Refuse a folder that belongs to something else. This writes nothing."""
        if self.path.exists() and not self.path.is_dir():
            raise InputError(f"{self.path} is a file: give a folder for the sweep")
        if not (self.path / MANIFEST).exists():
            for name in (RESULTS, SUMMARY, CURVES, CHECKPOINTS):
                if (self.path / name).exists() or (self.path / name).is_symlink():
                    raise InputError(
                        f"{self.path} holds a {name} that no sweep wrote: choose another folder"
                    )
            return
        stored = read_settings(self.path)
        if differing := [
            name for name in self._settings if stored.get(name) != self._settings[name]
        ]:
            raise InputError(
                f"{self.path} holds a sweep with other settings ({', '.join(differing)}): repeat "
                f"those in its {MANIFEST} to resume it, or choose another folder"
            )

    @contextlib.contextmanager
    def claimed(self) -> Iterator[None]:
        """Hold the folder against other sweeps. The lock ends with the process, however it dies."""
        import filelock

        self.check()
        self.path.mkdir(parents=True, exist_ok=True)
        lock = filelock.FileLock(self.path / _LOCK)
        try:
            lock.acquire(timeout=0)
        except filelock.Timeout:
            raise InputError(
                f"{self.path} is in use by another sweep: wait for it, or choose another folder"
            ) from None
        try:
            self.check()
            if not (self.path / MANIFEST).exists():
                header = {"format": _FORMAT, "format_version": FORMAT_VERSION}
                document = header | {"digest": self._digest, "settings": self._settings}
                write_text(self.path / MANIFEST, json.dumps(document, indent=1))
            for leftover in self._checkpoints.glob(".*.partial"):
                leftover.unlink()
            yield
        finally:
            lock.release()

    def save_runs(self, runs: np.ndarray, figures: Arrays) -> None:
        self._write("runs", runs[0], {"run": runs} | figures)

    def finished_runs(self) -> Iterator[Arrays]:
        return self._read("runs")

    def save_state(self, host: int, runs: np.ndarray, state: Arrays) -> None:
        self._write("state", host, {"run": runs} | state)

    def states(self) -> dict[int, Arrays]:
        """By run, the furthest training state that any host saved."""
        found: dict[int, Arrays] = {}
        for arrays in self._read("state"):
            for row, run in enumerate(arrays.pop("run").tolist()):
                if run not in found or arrays["done"][row] > found[run]["done"]:
                    found[run] = {name: rows[row] for name, rows in arrays.items()}
        return found

    def drop_states(self) -> None:
        for path in self._checkpoints.glob("state-*.npz"):
            path.unlink()

    def _write(self, kind: str, number: int, arrays: Arrays) -> None:
        path = self._checkpoints / f"{kind}-{number}.npz"
        write_archive(path, f"sweep {kind}", FORMAT_VERSION, {"digest": self._digest}, arrays)

    def _read(self, kind: str) -> Iterator[Arrays]:
        for path in sorted(self._checkpoints.glob(f"{kind}-*.npz")):
            try:
                header, arrays = read_archive(path, f"sweep {kind}", FORMAT_VERSION)
            except InputError:
                message = f"{path} cannot be read, so its runs count as not done"
                warnings.warn(message, InputWarning, stacklevel=2)
                continue
            if header.get("digest") != self._digest:
                raise InputError(f"{path} comes from another sweep: move it away")
            yield arrays
