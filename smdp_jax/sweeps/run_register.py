"""Which runs a sweep has, and the results of those that are done.

The grid's runs are numbered by setting, and within a setting by seed. After them come the fresh
runs, which repeat the best setting with new seeds and are evaluated on new noise. The best of many
noisy results is too high, from selection bias, and the fresh runs are free of it.
"""

import functools
import itertools
import math
from collections.abc import Iterable

import numpy as np

from smdp_jax.base.host_types import IntArray, Json, JsonObject
from smdp_jax.sweeps.kept_policies import Kept, rebuild_kept
from smdp_jax.sweeps.named_arrays import NamedArrays
from smdp_jax.sweeps.sweep_options import SEED_LIMIT
from smdp_jax.sweeps.sweep_result import Sweep, best_setting, is_curve, pad_curves

_MAX_FRESH_SEEDS = 100  # which know a mean to a tenth of the standard deviation between seeds


def encode_seeds(seeds: IntArray) -> Json:
    """Return seeds as a manifest holds them: a range if they are consecutive, and else a list."""
    if np.all(np.diff(seeds) == 1):
        return {"first": int(seeds[0]), "count": len(seeds)}
    return seeds.tolist()


def decode_seeds(encoded: Json) -> IntArray:
    """Undo `encode_seeds`."""
    if isinstance(encoded, dict):
        return encoded["first"] + np.arange(encoded["count"], dtype=np.int64)
    return np.asarray(encoded, dtype=np.int64)


def fresh_seeds(seeds: IntArray) -> IntArray:
    """Return the seeds of the fresh runs: as many again, up to a limit, from after the highest."""
    used = set(seeds.tolist())
    later = (seed % SEED_LIMIT for seed in itertools.count(int(seeds.max()) + 1))
    unused = (seed for seed in later if seed not in used)
    return np.fromiter(unused, np.int64, min(len(used), _MAX_FRESH_SEEDS))


class RunRegister:
    """The runs of one learner's sweep.

    Args:
        settings: The `settings` of the sweep's manifest.

    Attributes:
        grid_runs: The numbers of the grid's runs.
        done: [runs] bool, for the grid's runs and then the fresh ones.
    """

    def __init__(self, settings: JsonObject) -> None:
        self._seeds = decode_seeds(settings["seeds"])
        self._grid: dict[str, list[float]] = dict(settings["grid"])
        self._keeps_policies: bool = settings.get("keep_policies", False)
        self._setting_count = math.prod(map(len, self._grid.values()))
        # With one setting nothing is selected, so there is no bias to remove.
        self._fresh_seeds = fresh_seeds(self._seeds) if self._setting_count > 1 else self._seeds[:0]
        self._results: NamedArrays = {}
        self.grid_runs = np.arange(self._setting_count * len(self._seeds))
        self.done = np.zeros(len(self.grid_runs) + len(self._fresh_seeds), dtype=bool)

    @property
    def finished(self) -> bool:
        """Whether every run is done."""
        return bool(self.done[self.grid_runs].all() and self.done[self.fresh_runs()].all())

    def fresh_runs(self) -> IntArray:
        """Return the numbers of the fresh runs, once the grid's are done.

        There are none if every run diverged.
        """
        runs = np.arange(len(self.grid_runs), len(self.done))
        return runs[:0] if self._best_setting() is None else runs

    def seeds_and_settings(self, runs: IntArray) -> tuple[IntArray, IntArray]:
        """Return the seed and the setting of some runs, which are all the grid's or all fresh."""
        if runs[0] >= len(self.grid_runs):
            seeds = self._fresh_seeds[runs - len(self.grid_runs)]
            return seeds, np.full(len(runs), self._best_setting())
        settings, seed_index = np.divmod(runs, len(self._seeds))
        return self._seeds[seed_index], settings

    def add(self, runs: IntArray, results: NamedArrays) -> None:
        """Record the results of some runs, and mark them as done."""
        for name, rows in results.items():
            if name not in self._results:
                # Runs that an earlier release finished may lack this array, and keep the blank.
                blank = np.nan if rows.dtype.kind == "f" else 0
                self._results[name] = np.full((len(self.done), *rows.shape[1:]), blank, rows.dtype)
            if is_curve(name):
                self._results[name], rows = pad_curves(self._results[name], rows)
            self._results[name][runs] = rows
        self.done[runs] = True

    def add_checkpoints(self, checkpoints: Iterable[NamedArrays]) -> None:
        """Record the finished chunks that a folder holds."""
        for results in checkpoints:
            self.add(results.pop("run"), results)

    def result(self, kept_shapes: Kept | None = None) -> Sweep:
        """Return the finished sweep, given the shapes of its policies and critics if known."""
        settings = [
            dict(zip(self._grid, values, strict=True))
            for values in itertools.product(*self._grid.values())
        ]
        read_kept = functools.partial(rebuild_kept, self._results, kept_shapes)
        return Sweep(
            settings, self._seeds, self._results, read_kept if self._keeps_policies else None
        )

    def _best_setting(self) -> int | None:
        return best_setting(self._results, self._setting_count, len(self._seeds))
