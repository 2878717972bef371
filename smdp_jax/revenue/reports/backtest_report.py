"""What `replay` and `backtest` show: each method's realised revenue from the same requests."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import NDArray

from smdp_jax.base.host_types import FloatArray, JsonObject
from smdp_jax.plotting import INK, dated_plot
from smdp_jax.revenue.bookings.baselines import FIRST_COME, HINDSIGHT
from smdp_jax.revenue.bookings.vocabulary import choose_words
from smdp_jax.revenue.reports.colours import method_colour
from smdp_jax.revenue.reports.formatting import (
    Printout,
    ReportColumn,
    TextTable,
    define_columns,
    format_money,
    list_definitions,
    list_written_files,
    select_columns,
)
from smdp_jax.revenue.reports.pages import LegendEntry, render_page
from smdp_jax.revenue.workflows.backtest_results import (
    ACTUAL,
    GAIN_IS_UNDERSTATED,
    POLICY,
    Backtest,
)

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Standard errors in half of a 95% interval. `Backtest.gain` widens its errors to suit this value.
_Z_95 = 1.96


class _Period(NamedTuple):
    """The unit of time by which a page lists gains."""

    name: str
    date_format: str
    bar_days: int  # the width of a bar, which leaves a gap before the next


_WEEK, _MONTH = _Period("week", "%d %b %Y", 6), _Period("month", "%b %Y", 26)
_MIN_DAYS_FOR_MONTHS = 120  # a shorter test would have too few months to show a pattern


def build_replay_text(backtest: Backtest, method: str) -> Printout:
    """Return the table of methods. `method` is the name of the policy that was tested."""
    unit, count = choose_words(backtest.lodging).departure, len(backtest.dates)
    columns = _build_columns(backtest, method)
    return [
        f"Revenue per {unit}: {count:,} {unit}s, {backtest.requests:,} requests",
        select_columns(columns, "terminal"),
        *list_definitions(define_columns(columns, "terminal")),
        *backtest.assumptions,
    ]


def build_text(backtest: Backtest, files: Sequence[str]) -> Printout:
    """Return what `replay` shows, and then how close `controls` came to hindsight."""
    printout = build_replay_text(backtest, backtest.method)
    printout += [f"The row {ACTUAL} is {_describe_actual(backtest)}.", _describe_loop(backtest)]
    if (share := backtest.share_of_hindsight) is not None and share >= 0:  # a loss is no share
        printout.append(
            f"The policy earns {share:.0%} of what perfect hindsight gains over first come, first "
            "served."
        )
    if backtest.is_short:
        printout.append(
            "The test covers under four weeks, which is too short to say whether the controls pay."
        )
    return printout + list_written_files(files)


def _describe_actual(backtest: Backtest) -> str:
    text = "what the history's own bookings earned"
    if backtest.history_fitted:
        return text
    unit = choose_words(backtest.lodging).seat
    return f"{text}, counting those for which this capacity has no {unit}"


def _describe_loop(backtest: Backtest) -> str:
    if backtest.closed_loop:
        return (
            "The loop was closed: the policy learnt only from what it sold, and sold only by the "
            "tables that controls writes."
        )
    return (
        "The policy learnt from every request, even those that it refused, and its bid prices rose "
        "with each sale. Real use has neither advantage: test that with --closed-loop."
    )


def build_replay_json(backtest: Backtest, method: str) -> JsonObject:
    """Return what `replay --json` prints."""
    revenue, stderr = backtest.gain(POLICY)
    return {
        "method": method,
        "revenue_per_flight": revenue,
        "stderr_per_flight": stderr,
        "flights": len(backtest.dates),
        "requests": backtest.requests,
        "accepted": int(backtest.accepted.sum()),
        "results": [_summarise_method(backtest, name) for name in backtest.results],
        "set_aside": [entry.summary() for entry in backtest.set_aside],
        "assumptions": backtest.assumptions,
        "warnings": backtest.warnings,
        "reading": backtest.reading._asdict(),
    }


def build_json(backtest: Backtest, files: Sequence[str]) -> JsonObject:
    """Return what `backtest --json` prints."""
    more = {"share_of_hindsight": backtest.share_of_hindsight, "files": files}
    kind = {"closed_loop": backtest.closed_loop, "history_fitted": backtest.history_fitted}
    return build_replay_json(backtest, backtest.method) | more | kind


def _summarise_method(backtest: Backtest, method: str) -> JsonObject:
    revenue, stderr = backtest.gain(method)
    policy_gain, policy_gain_stderr = backtest.gain(POLICY, over=method)
    return {
        "method": method,
        "revenue_per_flight": revenue,
        "stderr_per_flight": stderr,
        "policy_gain": policy_gain,
        "policy_gain_stderr": policy_gain_stderr,
        "load_factor": float(backtest.results[method].load_factor.mean()),
        "denied_per_flight": float(backtest.results[method].denied.mean()),
    }


def _build_columns(backtest: Backtest, method: str) -> list[ReportColumn]:
    """Return the table of methods.

    The terminal gives the policy's gain over each other method, with standard errors. The page asks
    whether any control pays, so it gives each one's gain over first come, first served, with 95%
    intervals.
    """
    words, results = choose_words(backtest.lodging), backtest.results
    names = list(results)
    terminal_scale, page_scale = backtest.gain(HINDSIGHT).mean, _page_money_scale(backtest)

    def with_stderr(mean: float, stderr: float | None) -> str:
        error = "" if stderr is None else f" ± {format_money(stderr, terminal_scale)}"
        return format_money(mean, terminal_scale) + error

    def with_interval(mean: float, stderr: float | None) -> str:
        interval = "" if stderr is None else f" ±{format_money(_Z_95 * stderr, page_scale)}"
        return format_money(mean, page_scale) + interval

    revenues = [backtest.gain(name) for name in names]
    policy_gains = ["" if x == POLICY else with_stderr(*backtest.gain(over=x)) for x in names]
    gains = ["" if x == FIRST_COME else with_interval(*backtest.gain(x, FIRST_COME)) for x in names]
    revenue_meaning = f"sales less refunds and {words.bump_cost}s"
    return [
        ReportColumn("method", [_label_method(name, method) for name in names]),
        ReportColumn(
            "revenue",
            [with_stderr(*revenue) for revenue in revenues],
            "terminal",
            meaning=f"{revenue_meaning}; each ± is one standard error",
        ),
        ReportColumn(
            "revenue",
            [format_money(x.mean, page_scale) for x in revenues],
            "page",
            meaning=revenue_meaning,
        ),
        ReportColumn(
            "policy's gain",
            policy_gains,
            "terminal",
            meaning="the policy's revenue minus this method's, on the same requests",
        ),
        ReportColumn(
            "gain",
            gains,
            "page",
            meaning="revenue minus that of first come, first served. The ± is a 95% interval, "
            "which allows for nearby dates being alike",
        ),
        ReportColumn(
            words.load,
            [f"{x.load_factor.mean():.1%}" for x in results.values()],
            meaning=f"the share of {words.seat}s that were filled",
        ),
        ReportColumn(
            words.denied,
            [f"{x.denied.mean():.2f}" for x in results.values()],
            meaning=f"{words.customers} with a booking who found no {words.seat}, per "
            f"{words.departure}",
        ),
    ]


def _label_method(name: str, policy_method: str) -> str:
    return f"policy ({policy_method})" if name == POLICY else name


# The page


def build_page(backtest: Backtest) -> str:
    """Return backtest.html, which says whether the controls paid, and when."""
    words, scale = choose_words(backtest.lodging), _page_money_scale(backtest)
    columns = _build_columns(backtest, backtest.method)
    lines = {
        method: _legend_entry(method, backtest.method)
        for method in backtest.results
        if method not in (FIRST_COME, ACTUAL)
    }
    period, period_starts = _divide_into_periods(backtest.dates)
    starts, index, counts = np.unique(period_starts, return_inverse=True, return_counts=True)
    mean_gains = {name: np.bincount(index, _gains(backtest, name)) / counts for name in lines}
    by_period = [
        (
            start.strftime(period.date_format),
            *(format_money(gains[row], scale) for gains in mean_gains.values()),
        )
        for row, start in enumerate(starts.tolist())
    ]

    total_plot, axes = dated_plot("Total extra revenue so far")
    for method, line in lines.items():
        axes.plot(backtest.dates, np.cumsum(_gains(backtest, method)), color=line.colour)

    gain, stderr = backtest.gain(over=FIRST_COME)
    return render_page(
        "backtest.html.j2",
        scale,
        words=words,
        caveat=GAIN_IS_UNDERSTATED,
        loop=_describe_loop(backtest),
        actual=_describe_actual(backtest),
        backtest=backtest,
        gain=gain,
        half_width=None if stderr is None else _Z_95 * stderr,
        first_come_revenue=backtest.gain(FIRST_COME).mean,
        gain_over_emsr=backtest.gain(over="emsr-b-resolved").mean,
        methods=select_columns(columns, "page"),
        meanings=define_columns(columns, "page"),
        period=period.name,
        periods=TextTable((period.name, *(line.name for line in lines.values())), by_period),
        periods_with_gain=int(np.sum(mean_gains[POLICY] > 0)),
        total_plot=total_plot,
        period_plot=_plot_periods(
            period, starts, mean_gains[POLICY], lines[POLICY].colour, words.departure
        ),
        legend=list(lines.values()),
    )


def _page_money_scale(backtest: Backtest) -> float:
    """Return the scale at which a departure's revenue shows four digits."""
    return 10 * backtest.gain(HINDSIGHT).mean


def _legend_entry(name: str, policy_method: str) -> LegendEntry:
    colour = INK if name == HINDSIGHT else method_colour(policy_method if name == POLICY else name)
    return LegendEntry(colour, _label_method(name, policy_method))


def _gains(backtest: Backtest, method: str) -> FloatArray:
    """Return a method's gain over first come, first served, on each departure."""
    return backtest.results[method].revenue - backtest.results[FIRST_COME].revenue


def _divide_into_periods(dates: NDArray[np.datetime64]) -> tuple[_Period, NDArray[np.datetime64]]:
    """Return weeks for a short test or months for a long one, and the start of each date's."""
    days = (dates - dates[0]).astype(int)
    if days[-1] < _MIN_DAYS_FOR_MONTHS:
        return _WEEK, dates - (days % 7).astype("timedelta64[D]")
    return _MONTH, dates.astype("datetime64[M]").astype(dates.dtype)


def _plot_periods(
    period: _Period, starts: NDArray[np.datetime64], gains: FloatArray, bar_colour: str, unit: str
) -> Figure:
    figure, axes = dated_plot(f"Extra revenue per {unit}")
    axes.bar(starts, gains, width=period.bar_days, align="edge", color=bar_colour)
    return figure
