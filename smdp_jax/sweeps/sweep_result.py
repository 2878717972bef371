"""What `sweep` returns."""

from __future__ import annotations

import functools
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from smdp_jax.base.errors import InputError, RunError
from smdp_jax.sweeps.bootstrap import bootstrap_averages, interquartile_mean
from smdp_jax.sweeps.learning_curves import plot_curves
from smdp_jax.training.run import LearningCurve

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from smdp_jax.base.host_types import PathLike

_FIGURES = (
    "revenue_per_flight",
    "stderr_per_flight",
    "sd_per_flight",
    "return_per_episode",
    "stderr_per_episode",
    "sd_per_episode",
    "unfinished_share",
    "objective_value",
    "objective_stderr",
    "gain",
    "gain_stderr",
    "load_factor",
    "denied_per_flight",
    "diverged",
)
# What can be summarised, with its standard error. The first that a sweep has measured is taken.
_METRICS = {
    "objective_value": "objective_stderr",
    "revenue_per_flight": "stderr_per_flight",
    "return_per_episode": "stderr_per_episode",
    "gain": "gain_stderr",
}
COLUMNS = ("setting", "seed", *_FIGURES)
Wanted = int | str | Mapping[str, Any]  # a setting


def best_setting(figures: Mapping[str, np.ndarray], settings: int, seeds: int) -> int | None:
    """That of the highest interquartile mean, with a diverged run counted as the worst of all."""
    scores = figures[metric_of(figures)][: settings * seeds].reshape(settings, seeds)
    diverged = figures["diverged"][: settings * seeds].reshape(settings, seeds)
    if diverged.all():
        return None
    middle = interquartile_mean(np.sort(np.where(diverged, scores[~diverged].min(), scores)))
    return int(np.lexsort((diverged.sum(axis=1), -middle))[0])


class Sweep:
    """The runs of a sweep, setting by setting, and within a setting seed by seed.

    Attributes:
        table: A column for each name, with a row for each run. `pandas.DataFrame` takes it.
        settings: The grid's values in each setting and, if there are several, the `learner`.
        metric: The column that is summarised and ranked by: `revenue_per_flight`,
            `return_per_episode` or `gain`, or else `objective_value` if that was asked for.
        best: The number of the best setting, or None if every run diverged.
        curves: `steps` and `gain` during training, each [runs, points].
        returns: [runs, points] the return of an episode during training, for a process that ends.
    """

    def __init__(
        self,
        settings: list[dict[str, Any]],
        seeds: np.ndarray,
        figures: Mapping[str, np.ndarray],
        rebuild: Callable[[str, Mapping[str, np.ndarray], int], Any] | None = None,
    ) -> None:
        self.settings, grid = settings, settings[0]
        self.metric = metric_of(figures)
        self.best = best_setting(figures, len(self.settings), len(seeds))
        setting = np.repeat(np.arange(len(self.settings)), len(seeds))
        count = len(setting)
        self.table: dict[str, np.ndarray] = {
            "setting": setting,
            **{name: np.array([row[name] for row in self.settings])[setting] for name in grid},
            "seed": np.tile(seeds, len(self.settings)),
            **{name: figures[name][:count] for name in _FIGURES if name in figures},
        }
        self.curves = LearningCurve(figures["curve_steps"][:count], figures["curve_gain"][:count])
        self.returns = figures["curve_returns"][:count] if "curve_returns" in figures else None
        self._figures, self._seeds, self._rebuild = figures, len(seeds), rebuild

    @staticmethod
    def joined(parts: Mapping[str, Sweep], fresh: Sweep | None = None) -> Sweep:
        """Of several learners by name. `fresh` is of the best, if its own part has no such runs."""
        blank = {name: np.nan for part in parts.values() for name in part.settings[0]}
        settings = [
            {"learner": name, **blank, **x} for name, part in parts.items() for x in part.settings
        ]
        rows = [(part, row) for part in parts.values() for row in range(len(part.table["seed"]))]
        pieces = [(part, slice(len(part.table["seed"]))) for part in parts.values()]

        def whole(pieces: list[tuple[Sweep, slice]]) -> Sweep:
            figures = {}
            for name in (x for x in rows[0][0]._figures if x in _FIGURES or x.startswith("curve_")):
                columns = [part._figures[name][own] for part, own in pieces]
                figures[name] = np.concatenate(
                    equally_long(*columns) if columns[0].ndim > 1 else columns
                )
            seeds = rows[0][0].table["seed"][: rows[0][0]._seeds]
            return Sweep(
                settings, seeds, figures, lambda x, _, at: rows[at][0]._learned(x, rows[at][1])
            )

        if (best := whole(pieces).best) is not None:
            winner = parts[settings[best]["learner"]]
            pieces.append(
                (fresh, slice(None)) if fresh else (winner, slice(len(winner.table["seed"]), None))
            )
        return whole(pieces)

    def policy(self, run: int) -> Any:
        """What `train` would give as the `policy` of the run in this row of the table."""
        return self._learned("policy", run)

    def critic(self, run: int) -> Any:
        """The same for the `critic`."""
        return self._learned("critic", run)

    @functools.cached_property
    def summary(self) -> list[dict[str, Any]]:
        """A row for each setting, with 95% intervals over the seeds that did not diverge."""
        return [
            {"setting": number, **values, **self._summarise(self._rows(number))}
            for number, values in enumerate(self.settings)
        ]

    @functools.cached_property
    def fresh(self) -> dict[str, Any] | None:
        """The best setting's summary from new seeds on new requests, free of the luck it won by.

        None where there was only one setting, since nothing was then selected.
        """
        if self.best is None or len(self.settings) == 1:
            return None
        summary = self._summarise(slice(len(self.table["seed"]), None))
        return {"setting": self.best, **self.settings[self.best], **summary}

    def compare(self, first: Wanted, second: Wanted) -> dict[str, Any]:
        """The first setting less the second, seed by seed on the same requests.

        Give each by its number, its learner's name, or by enough of its values to tell it apart.
        """
        rows = self._rows(self._number(first)), self._rows(self._number(second))
        scores, diverged = self.table[self.metric], self.table["diverged"]
        gaps = (scores[rows[0]] - scores[rows[1]])[~(diverged[rows[0]] | diverged[rows[1]])]
        wins = float(np.mean((1 + np.sign(gaps)) / 2)) if len(gaps) else None
        return {"pairs": len(gaps), **_flat_centres(gaps), "win_share": wins}

    def plot(self, path: PathLike | None = None) -> Figure:
        """The best settings' policies during training, saved as a PNG file if given a path."""
        count = len(self.table["seed"])
        steps = self._figures.get("curve_policy_steps", self.curves.steps[:, -1:])[:count]
        scores = self._figures.get("curve_policy", self.table[self.metric][:, None])[:count]
        return plot_curves(self, LearningCurve(steps, scores), path)

    def __repr__(self) -> str:
        return f"<Sweep of {len(self.settings):,} settings × {self._seeds:,} seeds>"

    def _learned(self, part: str, run: int) -> Any:
        if self._rebuild is None:
            raise InputError(f"this sweep kept no {part}: run it with keep_policies=True")
        diverged = self.table["diverged"]
        if run not in range(len(diverged)):
            raise InputError(f"run must be a row of the table, from 0 to {len(diverged) - 1:,}")
        if diverged[int(run)]:
            raise RunError(f"run {run} diverged, so it has no {part}")
        return self._rebuild(part, self._figures, int(run))

    def _rows(self, setting: int) -> slice:
        return slice(setting * self._seeds, (setting + 1) * self._seeds)

    def _number(self, wanted: Wanted) -> int:
        wanted = {"learner": wanted} if isinstance(wanted, str) else wanted
        found = [
            number
            for number, values in enumerate(self.settings)
            if (
                wanted.items() <= values.items()
                if isinstance(wanted, Mapping)
                else wanted == number
            )
        ]
        if len(found) != 1:
            raise InputError(
                f"{wanted} matches {len(found)} settings: give a number under "
                f"{len(self.settings)}, or values such as {self.settings[0]}"
            )
        return found[0]

    def _summarise(self, rows: slice) -> dict[str, Any]:
        sound = ~self._figures["diverged"][rows]
        scores = self._figures[self.metric][rows][sound]
        errors = self._figures[_METRICS[self.metric]]
        return {
            "runs": len(sound),
            "diverged": int((~sound).sum()),
            **_flat_centres(scores),
            "worst": float(scores.min()) if len(scores) else None,
            # All seeds meet the same requests, so this error does not average out over them.
            "evaluation_stderr": float(errors[rows][sound].mean()) if len(scores) else None,
        }


def metric_of(figures: Mapping[str, np.ndarray]) -> str:
    return next(name for name in _METRICS if name in figures)


def _flat_centres(values: np.ndarray) -> dict[str, Any]:
    return {
        f"{name}{suffix}": figure
        for name, estimate in bootstrap_averages(values).items()
        for suffix, figure in zip(("", "_low", "_high"), estimate, strict=True)
    }


def equally_long(*curves: np.ndarray) -> list[np.ndarray]:
    """Releases and learners space points differently. The shorter curve repeats its last."""
    points = max(curve.shape[1] for curve in curves)
    gaps = [((0, 0), (0, points - curve.shape[1])) for curve in curves]
    return [np.pad(c, gap, "edge") if gap[1][1] else c for c, gap in zip(curves, gaps, strict=True)]
