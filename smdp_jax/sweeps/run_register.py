"""Which runs a sweep has, and the figures of those that are done."""

import functools
import itertools
import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from smdp_jax.sweeps import kept_policies as learned
from smdp_jax.sweeps.chunks import Arrays
from smdp_jax.sweeps.sweep_result import Sweep, best_setting, equally_long

_MOST_FRESH_SEEDS = 100


def pack_seeds(seeds: np.ndarray) -> Any:
    if np.all(np.diff(seeds) == 1):
        return {"first": int(seeds[0]), "count": len(seeds)}
    return seeds.tolist()


def fresh_seeds(seeds: np.ndarray) -> np.ndarray:
    used, later = set(seeds.tolist()), (x % 2**32 for x in itertools.count(int(seeds.max()) + 1))
    return np.fromiter(
        (x for x in later if x not in used), np.int64, min(len(used), _MOST_FRESH_SEEDS)
    )


class RunRegister:
    """Runs are numbered by setting and then by seed. The best setting's fresh runs come last."""

    def __init__(self, settings: dict[str, Any]) -> None:
        seeds, self._grid = settings["seeds"], dict(settings["grid"])
        if isinstance(seeds, dict):
            seeds = seeds["first"] + np.arange(seeds["count"])
        self._seeds = np.asarray(seeds, dtype=np.int64)
        self._settings = math.prod(map(len, self._grid.values()))
        self._fresh_seeds = fresh_seeds(self._seeds)[: None if self._settings > 1 else 0]
        self.grid_runs = np.arange(self._settings * len(self._seeds))
        self.done = np.zeros(len(self.grid_runs) + len(self._fresh_seeds), dtype=bool)
        self._figures: Arrays = {}
        self._kept = settings.get("keep_policies", False)

    @property
    def finished(self) -> bool:
        return bool(self.done[self.grid_runs].all() and self.done[self.fresh_runs()].all())

    def add(self, runs: np.ndarray, figures: Arrays) -> None:
        for name, rows in figures.items():
            if name not in self._figures:
                # Runs that an earlier release finished may lack a figure.
                blank = np.nan if rows.dtype.kind == "f" else 0
                self._figures[name] = np.full((len(self.done), *rows.shape[1:]), blank, rows.dtype)
            if name.startswith("curve_"):
                self._figures[name], rows = equally_long(self._figures[name], rows)
            self._figures[name][runs] = rows
        self.done[runs] = True

    def add_all(self, chunks: Iterable[Arrays]) -> None:
        for figures in chunks:
            self.add(figures.pop("run"), figures)

    def fresh_runs(self) -> np.ndarray:
        """Those that follow once the grid's runs are done."""
        runs = np.arange(len(self.grid_runs), len(self.done))
        return runs[:0] if self._best() is None else runs

    def seeds_and_settings(self, runs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Of runs that are all the grid's, or all fresh."""
        if runs[0] >= len(self.grid_runs):
            return self._fresh_seeds[runs - len(self.grid_runs)], np.full(len(runs), self._best())
        settings, places = np.divmod(runs, len(self._seeds))
        return self._seeds[places], settings

    def result(self, shapes: Any) -> Sweep:
        """`shapes` is the `form` of the policies and critics, if it is known."""
        rebuild = functools.partial(learned.rebuild, shapes=shapes) if self._kept else None
        settings = [
            dict(zip(self._grid, x, strict=True)) for x in itertools.product(*self._grid.values())
        ]
        return Sweep(settings, self._seeds, self._figures, rebuild)

    def _best(self) -> int | None:
        return best_setting(self._figures, self._settings, len(self._seeds))
