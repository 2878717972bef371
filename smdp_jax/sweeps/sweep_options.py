"""The arguments of `sweep`, as one record, and the checks on them."""

import dataclasses
from collections.abc import Iterable, Mapping, Sized
from typing import Self

import numpy as np

from smdp_jax.base.argument_checks import check_choice, check_count, check_number
from smdp_jax.base.errors import InputError
from smdp_jax.base.host_types import IntArray, PathLike
from smdp_jax.sweeps.progress_meter import SweepProgressCallback

MAX_RUNS = 10_000_000  # the table of all runs is held in memory
RANKINGS = ("reward", "objective")
SEED_LIMIT = 2**32  # seeds are held as uint32
_MAX_LANES = 2**20


@dataclasses.dataclass(frozen=True, kw_only=True)
class SweepOptions:
    """The arguments of `sweep`, which describes them, except for the process and the learner."""

    seeds: IntArray  # [seeds], from `read_seeds`
    grid: Mapping[str, object]
    steps: int | None
    flights: int | None
    out: PathLike | None
    eval_steps: int | None
    eval_flights: int | None
    eval_episodes: int | None
    eval_seed: int
    eval_every: int | None
    rank_by: str
    keep_policies: bool
    chunk_size: int | None
    lanes: int | None
    checkpoint_seconds: float
    progress: SweepProgressCallback | bool

    def checked(self) -> Self:
        """Check the options that do not depend on the process, and return them with plain counts.

        Raises:
            InputError: If one is wrong.
        """
        check_choice("rank_by", self.rank_by, RANKINGS)
        check_number("checkpoint_seconds", self.checkpoint_seconds)
        (eval_seed,) = read_seeds([self.eval_seed]).tolist()
        return dataclasses.replace(
            self,
            eval_seed=eval_seed,
            chunk_size=_optional_count("chunk_size", self.chunk_size),
            lanes=_optional_count("lanes", self.lanes, most=_MAX_LANES),
            eval_every=_optional_count("eval_every", self.eval_every),
        )


def read_seeds(seeds: int | Iterable[int]) -> IntArray:
    """Return the seeds that the user listed, or so many from 0 on.

    Raises:
        InputError: If there are none, or one is repeated or is not a whole number in range.
    """
    if isinstance(seeds, Iterable):
        listed = np.asarray(seeds if isinstance(seeds, Sized) else list(seeds))
    else:
        listed = np.arange(check_count("seeds", seeds, most=MAX_RUNS))
    are_integers = listed.ndim == 1 and len(listed) and listed.dtype.kind in "iu"
    if not are_integers or listed.min() < 0 or listed.max() >= SEED_LIMIT:
        raise InputError(
            f"a seed is a whole number from 0 to {SEED_LIMIT - 1:,}, unlike {seeds!r:.60}"
        )
    if len(np.unique(listed)) < len(listed):
        raise InputError("seeds repeats a seed: list each once")
    return listed.astype(np.int64)


def count_runs(seeds: int, settings: int) -> int:
    """Return the runs of a grid, or raise `InputError` if they are too many."""
    if seeds * settings > MAX_RUNS:
        raise InputError(f"seeds × settings is over {MAX_RUNS:,} runs, which is the limit")
    return seeds * settings


def _optional_count(name: str, value: int | None, most: float = np.inf) -> int | None:
    return None if value is None else check_count(name, value, most=most)
