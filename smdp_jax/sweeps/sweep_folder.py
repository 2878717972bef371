"""A sweep's folder: what the sweep is, the runs that are finished, and those under way."""

import contextlib
import errno
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from smdp_jax.base.errors import InputError, InputWarning
from smdp_jax.base.host_types import PathLike
from smdp_jax.storage.archive import read_archive, write_archive
from smdp_jax.storage.csv_output import write_csv
from smdp_jax.sweeps.chunks import Arrays
from smdp_jax.sweeps.digests import digest
from smdp_jax.sweeps.manifest import FORMAT_VERSION, MANIFEST, SweepManifest
from smdp_jax.sweeps.sweep_result import Sweep

CHECKPOINTS = "checkpoints"
RESULTS_FILE, SUMMARY_FILE, CURVES_FILE = "results.csv", "summary.csv", "curves.png"
_LOCK = ".smdp-jax-sweep.lock"
_NO_LOCKS = (errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP, errno.ENOTSUP, errno.EINVAL)


class SweepFolder:
    """Each file appears whole or not at all, and a finished run is written once."""

    def __init__(self, path: PathLike, manifest: SweepManifest) -> None:
        self.path, self._manifest, self._digest = Path(path), manifest, digest(manifest.settings)
        self._checkpoints = self.path / CHECKPOINTS

    def check(self) -> None:
        """Refuse a folder that belongs to something else. This writes nothing."""
        if self.path.exists() and not self.path.is_dir():
            raise InputError(f"{self.path} is a file: give a folder for the sweep")
        if not (self.path / MANIFEST).exists():
            for name in (RESULTS_FILE, SUMMARY_FILE, CURVES_FILE, CHECKPOINTS):
                if (self.path / name).exists() or (self.path / name).is_symlink():
                    raise InputError(
                        f"{self.path} holds a {name} that no sweep wrote: choose another folder"
                    )
            return
        if differing := self._manifest.differences(SweepManifest.read(self.path)):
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
        except (NotImplementedError, OSError) as error:
            if isinstance(error, OSError) and error.errno not in _NO_LOCKS:
                raise
            message = (
                f"{self.path} is on a file system without locks: run one sweep in it at a time"
            )
            warnings.warn(message, InputWarning, stacklevel=2)
        try:
            self.check()
            if not (self.path / MANIFEST).exists():
                self._manifest.write(self.path)
            # With no lock, these could be another sweep's files in the making.
            for leftover in self._checkpoints.glob(".*.partial") if lock.is_locked else ():
                leftover.unlink()
            yield
        finally:
            lock.release()

    def take_over(self, finished: bool) -> None:
        """Warn if other versions wrote the folder, and record these ones if they add to it."""
        stored, [(here, program)] = SweepManifest.read(self.path), self._manifest.programs.items()
        if here in stored.programs or (finished and not program):
            return
        there = "; ".join(stored.programs) or "an earlier release"
        message = (
            f"{self.path} was written under {there}, and this is {here}. Its finished runs are kept"
        )
        if not finished:
            message += ", and the others may not come out as they would have then"
            stored._replace(programs=stored.programs | {here: program}).write(self.path)
        if program:
            message += ". Functions cannot be compared across versions, so they count as the same"
        warnings.warn(message, InputWarning, stacklevel=2)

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
        version = self._manifest.version
        write_archive(path, f"sweep {kind}", version, {"digest": self._digest}, arrays)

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


def write_tables(path: Path, result: Sweep) -> None:
    columns = [x.astype(int) if x.dtype == bool else x for x in result.table.values()]
    rows = (
        [None if cell != cell else cell for cell in row]
        for first in range(0, len(columns[0]), 4_096)
        for row in zip(*(column[first : first + 4_096].tolist() for column in columns), strict=True)
    )
    write_csv(path / RESULTS_FILE, list(result.table), rows)
    summary = [{"draws": "grid"} | row for row in result.summary]
    summary += [{"draws": "fresh"} | result.fresh] if result.fresh else []
    write_csv(path / SUMMARY_FILE, list(summary[0]), (row.values() for row in summary))
