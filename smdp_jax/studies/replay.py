"""Recorded requests run through the simulator, under a policy and under its baselines."""

import dataclasses
import functools
import warnings
from collections.abc import Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from smdp_jax.airline.controls.planning import plan
from smdp_jax.airline.estimation.history import History, Takings, sales_in_hindsight, takings
from smdp_jax.airline.model.scenario import Scenario, refuse_segments
from smdp_jax.airline.simulation.demand import NEVER, list_requests
from smdp_jax.airline.simulation.simulator import simulator
from smdp_jax.core.errors import InputError, InputWarning
from smdp_jax.core.policy import Policy
from smdp_jax.files.histories.faults import SetAside
from smdp_jax.files.histories.history_file import Date, HistoryFile, read_history, write_decisions
from smdp_jax.files.tables.table import Reading, TableFormat
from smdp_jax.files.tables.text import PathLike
from smdp_jax.files.writing.csv_output import refuse_overwrite
from smdp_jax.training.rollout import follow_policy

MAX_REQUESTS_TIMES_LEGS = 20_000_000  # of one departure

# Departures within this ratio of sizes share one compilation, as do all that pad to few steps.
_SIZE_RATIO = 8
_FREE_PADDING = 1_000_000


class Backtest(NamedTuple):
    """What each method made of the same recorded requests."""

    # [F] `revenue`, `load_factor` and `denied` for "policy", "first-come-first-served", "emsr-b"
    # (on one leg) and "hindsight". Departures are in order of date, then of name.
    results: dict[str, Takings]
    # The policy's answer to each row within the dates, in the file's order. Where rows have several
    # seats, it is the number sold.
    accepted: np.ndarray
    set_aside: list[SetAside]
    assumptions: list[str]
    reading: Reading
    requests: int  # the rows within the dates, each as many times as it has seats

    def gain(self, method: str = "policy", over: str | None = None) -> tuple[float, float | None]:
        """Mean revenue per departure, less that of `over`, and its paired standard error.

        The error takes departures to be independent, and is None if there is only one.
        """
        gains = self.results[method].revenue - (self.results[over].revenue if over else 0)
        error = float(gains.std(ddof=1) / np.sqrt(len(gains))) if len(gains) > 1 else None
        return float(gains.mean()), error


def replay(
    policy: Any,
    history: PathLike,
    *,
    start: Date = None,
    end: Date = None,
    as_of: Date = None,
    decisions: PathLike | None = None,
    skip_bad_rows: bool = False,
    **reading: Any,
) -> Backtest:
    """Run a planned, trained or loaded policy over the departures from `start` to `end`.

    Seats, fees and bump costs are those of the policy's scenario. `decisions` names a CSV file for
    the input's rows plus `accepted`. `reading` is as in `fit_scenario`.
    """
    policy = getattr(policy, "policy", policy)
    scenario = getattr(getattr(policy, "view", None), "scenario", None)
    if not isinstance(scenario, Scenario):
        raise InputError(
            "replay needs a policy that was planned or trained for a flight or network"
        )
    cure = "a history does not say what its customers would have bought from another offer"
    refuse_segments(scenario, "replay", cure)
    scenario = jax.tree.map(lambda leaf: np.asarray(leaf, dtype=float), scenario)
    refuse_overwrite([decisions], [history])
    file = read_history(
        history,
        TableFormat(**reading),
        start,
        end,
        as_of=as_of,
        classes=scenario.class_names,
        network=scenario.is_network,
        strict=not skip_bad_rows,
    )
    file.check_pooling()
    for entry in file.set_aside:
        warnings.warn(f"{history}: set aside {entry}", InputWarning, stacklevel=2)
    records, assumptions = _completed(file, scenario)
    largest = int(np.bincount(records.flight).max())
    if largest * len(scenario.capacity) > MAX_REQUESTS_TIMES_LEGS:
        raise InputError(
            f"{history} has a departure of {largest:,} requests, over the limit of "
            f"{MAX_REQUESTS_TIMES_LEGS:,} requests times legs: check the flight column"
        )

    until_full = dataclasses.replace(scenario, overbooking=False)
    policies = {"policy": policy, "first-come-first-served": plan(until_full, "accept-all")}
    if len(scenario.capacity) == 1:
        policies["emsr-b"] = plan(scenario, "emsr-b")
    columns = _columns(records, scenario)
    sales = {name: _sales(scenario, rule, records, columns) for name, rule in policies.items()}
    sales["hindsight"] = sales_in_hindsight(scenario, records)

    accepted = np.bincount(file.rows, sales["policy"], len(file.table))
    accepted = accepted.astype(int if file.seats.max() > 1 else bool)
    answered = file.in_range.copy()
    answered[file.on_sale.row] = False
    if decisions is not None:
        write_decisions(decisions, file, accepted, answered)
    results = {name: takings(scenario, records, sold) for name, sold in sales.items()}
    requests = int(
        np.maximum(file.seats, file.snapshots is None and file.offers is None)[answered].sum()
    )
    return Backtest(
        results, accepted[answered], file.set_aside, assumptions, file.reading, requests
    )


def _completed(file: HistoryFile, scenario: Scenario) -> tuple[History, list[str]]:
    """The history with a fare for every request and a moment for every cancellation."""
    history = file.history
    unpriced, untimed = np.isnan(history.fare), history.cancelled & np.isnan(history.cancelled_days)
    early = history.booked_days > scenario.horizon_days
    assumptions = file.notes + [
        sentence.format(f"{rows.sum():,}")
        for rows, sentence in (
            (unpriced, "Rows with no fare ({}) pay their class's fare."),
            (untimed, "Cancellations with no date ({}) become known at departure."),
            (early, "Bookings made before sales open ({}) are answered as at the opening."),
        )
        if rows.any()
    ]
    fare = np.where(unpriced, scenario.fare[history.product], history.fare)
    cancelled_days = np.where(untimed, 0, history.cancelled_days)
    return history._replace(fare=fare, cancelled_days=cancelled_days), assumptions


def _columns(history: History, scenario: Scenario) -> dict[str, jax.Array]:
    """All departures end to end, with room after the last.

    Single precision could merge two moments, so their order is kept apart from them, as ranks.
    """
    moments = np.concatenate([history.booked_days, np.nan_to_num(history.cancelled_days)])
    booked, cancelled = np.split(np.unique(moments, return_inverse=True)[1] + 1.0, 2)
    columns = {
        "product": history.product.astype(np.int32),
        "booked": booked,
        "cancelled": np.where(history.cancelled, cancelled, NEVER),
        "days": np.minimum(history.booked_days, scenario.horizon_days),
        "fare": history.fare,
        "no_show": history.no_show,
    }
    room = np.bincount(history.flight).max()
    return {name: jnp.asarray(np.pad(column, (0, room))) for name, column in columns.items()}


def _size_groups(sizes: np.ndarray) -> Iterator[np.ndarray]:
    """Departures in a few groups, so that a small one is never padded to a giant's length."""
    left = np.arange(len(sizes))
    while len(left):
        room = sizes[left].max()
        cheap = room * len(left) <= 2 * sizes[left].sum() + _FREE_PADDING
        together = cheap | (sizes[left] * _SIZE_RATIO >= room)
        yield left[together]
        left = left[~together]


def _sales(scenario: Scenario, policy: Policy, history: History, columns: Any) -> np.ndarray:
    """[N] whether the policy sells to each request."""
    # The record may hold cancellations that the policy's scenario does not expect.
    structure = scenario.structure._replace(cancels=bool(history.cancelled.any()))
    world = dataclasses.replace(scenario, structure=structure)
    process, sizes = simulator(world, policy.view), history.per_flight()
    sizes = sizes[sizes > 0]
    spans = np.column_stack([np.cumsum(sizes) - sizes, sizes]).astype(np.int32)
    sold = np.zeros(len(history.flight), bool)
    for group in _size_groups(sizes):
        answers = _follow(process, policy, columns, spans[group], int(sizes[group].max()))
        sold |= np.asarray(answers)[: len(sold)]
    return sold


@functools.partial(jax.jit, static_argnames="room")
def _follow(process: Any, policy: Policy, columns: Any, spans: Any, room: int) -> jax.Array:
    """The policy's answers on the departures whose (first row, count) are `spans`, in order."""
    horizon_days = process.scenario.horizon_days

    def depart(sold: jax.Array, span: jax.Array) -> tuple[jax.Array, None]:
        first, count = span
        rows = jax.tree.map(lambda x: jax.lax.dynamic_slice_in_dim(x, first, room), columns)
        requests = list_requests(
            horizon_days,
            rows["product"],
            rows["booked"],
            rows["fare"],
            rows["cancelled"],
            rows["no_show"],
            count,
        )
        days = jnp.pad(jnp.where(jnp.arange(room) < count, rows["days"], 0), 1)
        requests = requests._replace(days=days.at[0].set(horizon_days))
        answers = follow_policy(process, policy, (), requests).actions[1:] == 1
        # The padding's refusals spill over later rows, which are written afterwards.
        return jax.lax.dynamic_update_slice_in_dim(sold, answers, first, 0), None

    return jax.lax.scan(depart, jnp.zeros_like(columns["no_show"]), spans)[0]
