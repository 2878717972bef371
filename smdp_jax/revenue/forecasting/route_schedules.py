"""Which dates each route runs on. An export has no row for a date on which nothing was booked.

An empty date may have run and sold nothing, or not have run at all. It is taken not to have run
only if so long a lack of bookings would be very unlikely otherwise. *Evidence* here is minus the
logarithm of that probability, which adds up over a stretch of dates.

1. Closed seasons. If nearby dates had n bookings in a time t, an empty stretch of length g has the
   probability (1 + g / t)^(−n), as for Poisson arrivals whose rate has a gamma posterior.
2. The cycle, such as Mondays and Fridays, is found in the days that are left. The probability that
   a date which runs gets no booking comes from Chao's (1987) estimator of the number unseen.

Both come again a year later, unless the route has already parted from its last year.

A booking counts here as a *visit*: a resource and a day on which it was booked, so that a party
counts once.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from smdp_jax.base.host_types import BoolArray, FloatArray, IntArray
from smdp_jax.revenue.bookings.bookings import Bookings
from smdp_jax.revenue.bookings.grouping import safe_divide, sum_by_group
from smdp_jax.revenue.bookings.lead_times import (
    LEAP_YEAR_DAYS,
    LONGEST_LEAD,
    WEEK,
    YEAR,
    day_of_year,
)
from smdp_jax.revenue.bookings.resources import KEYS_PER_DAY, Resources, resource_keys
from smdp_jax.revenue.forecasting.slumps import find_slumps

_STRONG_EVIDENCE = 10  # a probability of 1 in 22,000, so that years of dates give no false alarm
_FAIR_EVIDENCE = 3  # 1 in 20
_MAX_EVIDENCE = 30  # from one date, which keeps exponentials of it finite

_SHORTEST_SEASON = 2 * WEEK
_NEIGHBOURS = 10  # booked dates on either side of a gap, which say how busy it should have been
# A gap is long if it is over twice the usual spacing of booked dates. One nearby counts for at most
# four spacings or a week, since it may be a closed season itself.
_LONG_GAP, _MAX_COUNTED_GAP = 2, 4
# A year's vote on the season counts this much of the next year's, so a change is soon followed.
_YEARLY_FADING = 0.6

_CYCLES = (7, 14, 21, 28, 2, 3, 4, 5, 6, 8, 9, 10, 11, 12)  # days, in which a pattern may repeat
_TURNS = 7  # The majority of so many turns of the cycle decides whether one of its days runs.
# A schedule is irregular if its empty dates exceed this multiple of those expected, plus so many.
_IRREGULAR_RATIO, _IRREGULAR_MARGIN = 2, 5


class RouteSchedule(NamedTuple):
    """One route's schedule, for each day from its first."""

    first_day: int
    running: FloatArray  # [days], a probability. It is 0 or 1 for a flight, and on a past day.
    listed: BoolArray  # [days], whether the day has a resource
    closed: BoolArray  # [days], out of season
    slump: BoolArray  # [days], in one that came once, and is over


_Column = Callable[[RouteSchedule], np.ndarray]


class RouteSchedules:
    """The schedules of all routes, as they could be told at the end of one day.

    Attributes:
        nightly: Whether the routes are a hotel's room types, which have a resource every night.
        by_route: The schedule of each route that has one, by its code.
    """

    def __init__(self, bookings: Bookings, as_of: int, ignored: IntArray) -> None:
        """Infer them from what was booked by that day. `ignored` dates are no evidence."""
        resources = bookings.resources
        self.nightly, self._ignored = resources.nightly, ignored
        self.by_route: dict[int, RouteSchedule] = {}

        visited, visit_leads = _find_visits(bookings, as_of)
        visits = np.bincount(visited, minlength=resources.count)
        listed = visits > 0 if self.nightly else resources.opened <= as_of
        last_listed = resources.dates[listed].max(initial=as_of)
        passed, visit_route = resources.dates[visited] <= as_of, resources.route[visited]
        order = np.argsort(resources.route, kind="stable")
        routes, date_counts = np.unique(resources.route[listed], return_counts=True)
        for code in routes[(date_counts > 1) | self.nightly].tolist():
            first, end = np.searchsorted(resources.route[order], [code, code + 1])
            own = order[first:end]
            own = own[listed[own] & (resources.dates[own] <= as_of + LONGEST_LEAD)]
            if not len(own):
                continue
            dates = resources.dates[own]
            days = np.arange(dates[0], as_of + LONGEST_LEAD + 1)
            share = _share_booked_by(visit_leads[passed & (visit_route == code)], days - as_of)
            # A date after the last that is listed may be empty only because the export ends.
            exposure = np.where(days <= as_of, 1, share * (days <= last_listed))
            history = _RouteHistory(
                days=days,
                booked=np.isin(days, dates),
                visits=sum_by_group(dates - days[0], visits[own], len(days)),
                exposure=exposure * ~np.isin(days, ignored),
                as_of=as_of,
            )
            self.by_route[code] = _infer_schedule(history, self.nightly, last_listed > dates[-1])

    def keys(self, first: int, last: int) -> IntArray:
        """Of the resources that run from day `first` to day `last`. A hotel has every night."""
        return self._keys_where(lambda schedule: schedule.listed, first, last)

    def closed_keys(self, first: int, last: int) -> IntArray:
        """Of the resources from day `first` to day `last` that are out of season."""
        return self._keys_where(lambda schedule: schedule.closed, first, last)

    def slump_keys(self, first: int, last: int) -> IntArray:
        """Of the resources from day `first` to day `last` that were in a slump."""
        return self._keys_where(lambda schedule: schedule.slump, first, last)

    def running(self, resources: Resources) -> FloatArray:
        """[resources], the probability that each is open. A flight that is listed at all runs."""
        if not self.nightly:
            return np.ones(resources.count)
        return self._look_up(lambda schedule: schedule.running, resources)

    def is_learnt_from(self, resources: Resources) -> BoolArray:
        """[resources], whether each is neither in a slump nor on a date that the user ignores."""
        slump = self._look_up(lambda schedule: schedule.slump, resources)
        return (slump == 0) & ~np.isin(resources.dates, self._ignored)

    def _keys_where(self, column: _Column, first: int, last: int) -> IntArray:
        keys = [np.zeros(0, int)]
        for code, schedule in self.by_route.items():
            days = schedule.first_day + np.flatnonzero(column(schedule))
            keys.append(resource_keys(days[(days >= first) & (days <= last)], code))
        return np.concatenate(keys)

    def _look_up(self, column: _Column, resources: Resources) -> FloatArray:
        """[resources], a column's entry for each, or 0 where its route has no schedule yet."""
        values = np.zeros(resources.count)
        for code in self.by_route.keys() & set(np.unique(resources.route).tolist()):
            own, schedule = resources.route == code, self.by_route[code]
            table, day = column(schedule), resources.dates[own] - schedule.first_day
            values[own] = np.where(day < 0, 0, table[day.clip(0, len(table) - 1)])
        return values


class _RouteHistory(NamedTuple):
    """What is known of a route on each day from its first date, past and to come."""

    days: IntArray
    booked: BoolArray  # whether it has a resource that day
    visits: FloatArray
    exposure: FloatArray  # the share of the day's bookings that would be known by now
    as_of: int

    @property
    def passed(self) -> BoolArray:
        return self.days <= self.as_of


def _find_visits(bookings: Bookings, as_of: int) -> tuple[IntArray, IntArray]:
    """The resource and the lead of each visit that was made by that day."""
    resources, uses = bookings.resources, bookings.uses
    if resources.nightly:  # A night is open if guests arrive.
        key, booked_on = resources.keys[bookings.first_resource], bookings.booked_on
    else:  # A flight runs if anyone is on it.
        key, booked_on = uses.key, bookings.booked_on[uses.request]
    known = booked_on <= as_of
    resource, lead = resources.find(key[known]), (key // KEYS_PER_DAY - booked_on)[known]
    return np.divmod(np.unique(resource * KEYS_PER_DAY + lead), KEYS_PER_DAY)


def _share_booked_by(past_leads: IntArray, days_ahead: IntArray) -> FloatArray:
    """The share of past visits that came at least so many days ahead, or 0 if there were none."""
    later = np.searchsorted(np.sort(past_leads), days_ahead)
    return 1 - safe_divide(later, np.array(len(past_leads)), empty=1)


def _infer_schedule(history: _RouteHistory, nightly: bool, others_go_on: bool) -> RouteSchedule:
    """`others_go_on` says whether some other route has a date after this one's last."""
    days, booked, visits, exposure, as_of = history
    passed = history.passed
    closed, in_season = _find_closed_seasons(history)
    if nightly:
        ran = in_cycle = np.ones(len(days), bool)
    else:
        ran, in_cycle = _find_cycle(history, closed)
    slump = find_slumps(visits * passed, passed & (exposure > 0) & (ran | closed))

    # Where it is not known, earlier years vote on whether that day of the year is in season.
    known = (closed | in_season) & ~slump & (exposure > 0)
    votes = known * passed * _YEARLY_FADING ** ((as_of - days).clip(0) / YEAR)
    of_year = day_of_year(days)
    for_open = sum_by_group(of_year, votes * ~closed, LEAP_YEAR_DAYS)
    by_vote = safe_divide(for_open, sum_by_group(of_year, votes, LEAP_YEAR_DAYS), empty=1)[of_year]

    # A route that has stopped while others go on is over, unless it also stopped last year.
    today = min(as_of - days[0], len(days) - 1)
    stopped = today >= 0 and closed[today] and not booked[~passed].any()
    if stopped and others_go_on and not (today >= YEAR and closed[today - YEAR]):
        by_vote[:] = 0

    open_probability = np.where(closed, 0, np.where(in_season, 1, by_vote))
    probability = open_probability * np.where(passed, ran, ran & in_cycle)
    running = np.maximum(probability if nightly else probability >= 0.5, booked)
    return RouteSchedule(
        first_day=int(days[0]),
        running=running,
        listed=nightly | (running > 0),
        closed=(closed | (~in_season & (by_vote < 0.5))) & ~booked & by_vote.any(),
        slump=slump,
    )


def _find_closed_seasons(history: _RouteHistory) -> tuple[BoolArray, BoolArray]:
    """The days that are surely out of season, and those that are in it. The rest are unknown."""
    days, booked, visits, exposure, _ = history
    booked_days, passed = np.flatnonzero(booked), history.passed
    next_booked = np.append(booked_days[1:], len(days))
    # Time is counted in exposure, so a date far ahead that nobody would have booked yet adds none.
    time_before = np.append(0, np.cumsum(exposure))
    visits_before = np.append(0, np.cumsum(visits * (exposure > 0)))
    closed, in_season = np.zeros(len(days), bool), np.ones(len(days), bool)
    for index in np.flatnonzero(next_booked - booked_days > _SHORTEST_SEASON).tolist():
        start, end = booked_days[index] + 1, next_booked[index]
        gap = np.arange(start, end)
        near = booked_days[max(index + 1 - _NEIGHBOURS, 0) : index + 1 + _NEIGHBOURS]
        spacing = np.median(np.diff(near)) if len(near) > 2 else 0
        if len(gap) <= _LONG_GAP * spacing:
            continue
        near_visits = visits_before[near[-1] + 1] - visits_before[near[0]]
        longest_counted = max(_MAX_COUNTED_GAP * spacing, WEEK)
        near_time = np.minimum(np.diff(time_before[near]), longest_counted).sum() + 1
        # A date to come is judged by the rest of the gap alone, since the season may yet open.
        empty_time = time_before[end] - time_before[np.where(passed[gap], start, gap)]
        evidence = near_visits * np.log1p(empty_time / near_time)
        gap_time = time_before[end] - time_before[start]
        long_enough = gap_time > max(_LONG_GAP * spacing, _SHORTEST_SEASON / 2)
        closed[gap] = (evidence > _STRONG_EVIDENCE) & long_enough
        in_season[gap] = ~closed[gap] & passed[gap]
    return closed, in_season


def _find_cycle(history: _RouteHistory, closed: BoolArray) -> tuple[BoolArray, BoolArray]:
    """For each day, whether it may have run, and whether the route's cycle would have it run."""
    days, booked, visits, exposure, _ = history
    evidence = exposure * _evidence_of_an_empty_date(visits[booked & history.passed])
    # As far ahead as a date would very likely have a booking, the days tell as much as past ones.
    telling = ~closed & (exposure > 0) & (history.passed | (evidence > _FAIR_EVIDENCE))
    last_year = np.flatnonzero(telling)[-YEAR:]
    cycle = min(_CYCLES, key=lambda length: _cycle_loss(days[last_year], booked[last_year], length))
    phases = [np.flatnonzero(days % cycle == phase) for phase in range(cycle)]

    # An empty day did not run if it is one of a streak, turn after turn, with strong evidence.
    ran = np.ones(len(days), bool)
    for phase in phases:
        turns = phase[telling[phase]]
        streak = np.cumsum(booked[turns])
        streak_evidence = np.bincount(streak, evidence[turns] * ~booked[turns])[streak]
        ran[turns] = booked[turns] | (streak_evidence <= _STRONG_EVIDENCE)
    # Far more empty days than noise would leave are those of an irregular schedule.
    empty = telling & ran & ~booked
    expected_empty = np.sum(1 / np.expm1(evidence[telling & booked]))
    if empty.sum() > _IRREGULAR_RATIO * expected_empty + _IRREGULAR_MARGIN:
        ran[empty] = False

    in_cycle = np.zeros(len(days), bool)
    for phase in phases:
        turns = phase[telling[phase]]
        if not len(turns):
            in_cycle[phase] = booked[telling].all()
            continue
        # A day of the cycle that has never had a booking needs less evidence.
        ran[turns] &= booked[turns].any() or evidence[turns].sum() < _FAIR_EVIDENCE
        in_cycle[phase] = _project_phase(phase, turns, ran)
    return ran, in_cycle


def _project_phase(phase: IntArray, turns: IntArray, ran: BoolArray) -> BoolArray:
    """Whether one day of the cycle runs, on each of its days.

    It does as it has done lately. But if it did the same a year ago, it follows last year's course.

    Args:
        phase: All of its days, as indices.
        turns: Those of them that tell whether it ran.
        ran: [days].
    """
    runs_now = ran[turns[-_TURNS:]].mean() > 0.5
    year_before = turns[turns <= turns[-1] - YEAR][-_TURNS:]
    if not len(year_before) or runs_now != (ran[year_before].mean() > 0.5):
        return np.full(len(phase), runs_now)
    usually_ran = ndimage.median_filter(ran[turns], _TURNS, mode="reflect")
    then = phase - YEAR * np.ceil((phase - turns[-1]) / YEAR).clip(1)
    return usually_ran[np.searchsorted(turns, then).clip(max=len(turns) - 1)]


def _evidence_of_an_empty_date(visits: FloatArray) -> float:
    """Minus the log-probability that a date which runs gets no booking, from the dates that did.

    The dates with one and with two visits say how many had none, by Chao's estimator. The result is
    at most the mean, which is what Poisson visits would give.
    """
    if not len(visits):
        return 0
    once, twice = np.sum(visits <= 1), np.sum(visits == 2)
    unseen = once * (once - 1) / (2 * (twice + 1))
    by_chao = np.log1p(len(visits) / unseen) if unseen else np.inf
    return float(min(by_chao, visits.mean(), _MAX_EVIDENCE))


def _cycle_loss(days: IntArray, booked: BoolArray, cycle: int) -> float:
    """How badly a cycle tells the booked days from the empty, as a negative log-likelihood.

    Any cycle but the week pays a penalty, so it must do far better to be chosen.
    """
    phase = days % cycle
    share = safe_divide(np.bincount(phase, booked), np.bincount(phase))[phase]
    penalty = 0 if cycle == WEEK else _STRONG_EVIDENCE + cycle / 2
    return -np.log(np.where(booked, share, 1 - share)).sum() + penalty
