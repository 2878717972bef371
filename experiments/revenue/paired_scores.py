"""Ratios of revenues on the same requests, with standard errors, and their tables over seeds."""

import itertools
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import NamedTuple, TypeAlias

import numpy as np

from experiments.markdown import print_table
from experiments.revenue.simulated_demand import WEEK

SHARE, DIFFERENCE, MONEY, MONEY_DIFFERENCE = ".1%", "+.1%", ",.0f", "+,.0f"  # formats
FINE_SHARE, FINE_DIFFERENCE = ".2%", "+.2%"


class Estimate(NamedTuple):
    """A number and its standard error, with the format in which they are shown."""

    value: float
    stderr: float
    style: str

    def __repr__(self) -> str:
        return f"{self.value:{self.style}} ± {self.stderr:{self.style.removeprefix('+')}}"


Scores: TypeAlias = dict[str, Estimate]
"""One row of a table, by the heading of each column."""

Arms: TypeAlias = Mapping[str, Mapping[str, object]]
"""The variants that an experiment compares: the keyword arguments of each, by its name."""


def ratio(
    top: np.ndarray, bottom: np.ndarray, style: str = SHARE, batch_days: int = WEEK
) -> Estimate:
    """The ratio of the sums of two [dates] series, with a paired standard error."""
    value, influence = _linearise(top, bottom)
    return Estimate(value, _error_of_sum(influence, batch_days), style)


def mean(amounts: np.ndarray, style: str = MONEY) -> Estimate:
    """The mean of a [dates] series."""
    return ratio(amounts, np.ones(len(amounts)), style)


def difference_of_ratios(
    first: tuple[np.ndarray, np.ndarray],
    second: tuple[np.ndarray, np.ndarray],
    style: str = DIFFERENCE,
) -> Estimate:
    """The first ratio less the second, each given as its top and bottom, paired date by date."""
    (value, influence), (other, other_influence) = _linearise(*first), _linearise(*second)
    return Estimate(value - other, _error_of_sum(influence - other_influence, WEEK), style)


def print_by_seed(
    heading: str, names: Iterable[str], seeds: int, score: Callable[[str, int], Scores]
) -> None:
    """Print a row for each name and seed and, if there are several, their median and the worst.

    The worst is the lowest value of each column.
    """

    def rows() -> Iterator[dict[str, object]]:
        for name in names:
            by_seed = []
            for seed in range(seeds):
                by_seed.append(score(name, seed))
                yield {heading: name, "Seed": seed} | by_seed[-1]
            if seeds > 1:
                yield {heading: name, "Seed": "median"} | _summarise(by_seed, np.median)
                yield {heading: name, "Seed": "worst"} | _summarise(by_seed, min)

    print_records(rows())


def print_records(records: Iterator[Mapping[str, object]]) -> None:
    """Print rows as they come, under the keys of the first."""
    first = next(records)
    print_table(list(first), (list(row.values()) for row in itertools.chain([first], records)))


def _summarise(by_seed: list[Scores], summary: Callable[[list[float]], float]) -> dict[str, str]:
    return {
        column: format(summary([scores[column].value for scores in by_seed]), estimate.style)
        for column, estimate in by_seed[0].items()
    }


def _linearise(top: np.ndarray, bottom: np.ndarray) -> tuple[float, np.ndarray]:
    """A ratio of sums, and each date's part in its error by the delta method."""
    value = float(top.sum() / bottom.sum())
    return value, (top - value * bottom) / bottom.sum()


def _error_of_sum(residuals: np.ndarray, batch_days: int) -> float:
    """A standard error by batch means, since nearby dates share their stays and forecasts."""
    batches = np.bincount(np.arange(len(residuals)) // batch_days, residuals)
    return float(batches.std(ddof=1) * np.sqrt(len(batches)))
