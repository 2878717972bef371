"""What `accuracy` shows: the forecast's errors by horizon, beside those of two simple rules."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from smdp_jax.base.host_types import JsonObject
from smdp_jax.plotting import INK, MUTED, dated_plot, new_plot
from smdp_jax.revenue.bookings.vocabulary import choose_words
from smdp_jax.revenue.reports.colours import method_colour
from smdp_jax.revenue.reports.formatting import (
    Printout,
    TextTable,
    list_written_files,
)
from smdp_jax.revenue.reports.pages import LegendEntry, render_page
from smdp_jax.revenue.workflows.forecast_accuracy import Accuracy

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FORECAST = LegendEntry(method_colour("dp"), "forecast")
# Each is under the key of its mean absolute error in an entry of `Accuracy.horizons`.
_SIMPLE_RULES = {
    "pickup_error": LegendEntry(method_colour("emsr-b"), "recent pickup"),
    "last_year_error": LegendEntry(MUTED, "last year's pickup"),
}
_FORECASTERS = {"error": _FORECAST} | _SIMPLE_RULES
_ACTUAL = LegendEntry(INK, "what came")

_TIE = 0.03  # errors within this share of each other are called the same
_TINY_ERROR = 1e-9  # added to both sides of a ratio, so that two errors of 0 tie
_MIN_DATES = 28  # for a verdict
_EVERY_HORIZON = 1, 10**6  # days ahead
_FIRST_PLOTTED, _LAST_PLOTTED = 7, 90  # days ahead, of the forecasts that are plotted by week


def build_text(accuracy: Accuracy, files: Sequence[str]) -> Printout:
    """Return the table of errors, and the verdict."""
    return [
        "Mean absolute errors in final bookings",
        _build_table(accuracy),
        f"{state_verdict(accuracy)}.",
        *list_written_files(files),
    ]


def build_json(accuracy: Accuracy, files: Sequence[str]) -> JsonObject:
    """Return what `accuracy --json` prints."""
    return {
        "horizons": accuracy.horizons(),
        "files": files,
        "assumptions": accuracy.assumptions,
        "reading": accuracy.reading._asdict(),
    }


def build_page(accuracy: Accuracy) -> str:
    """Return accuracy.html."""
    return render_page(
        "accuracy.html.j2",
        words=choose_words(accuracy.lodging),
        accuracy=accuracy,
        verdict=state_verdict(accuracy),
        overall=accuracy.between(*_EVERY_HORIZON),
        forecast_days=len(np.unique(accuracy.as_of)),
        horizons=_build_table(accuracy),
        error_plot=_plot_errors(accuracy),
        error_legend=list(_FORECASTERS.values()),
        week_plot=_plot_weeks(accuracy),
        week_legend=[_FORECAST, _ACTUAL],
    )


def state_verdict(accuracy: Accuracy) -> str:
    """Compare the forecast's error over all horizons with that of the better simple rule."""
    if len(np.unique(accuracy.dates)) < _MIN_DATES:
        return "Under four weeks of dates are too few to judge the forecast by"
    overall = accuracy.between(*_EVERY_HORIZON)
    scored = (key for key in _SIMPLE_RULES if overall[key] is not None)
    best_rule = min(scored, key=lambda key: overall[key])
    excess = (overall["error"] + _TINY_ERROR) / (overall[best_rule] + _TINY_ERROR) - 1
    if abs(excess) < _TIE:
        comparison = "about as much as"
    else:
        size = f"{abs(excess):.0%}" if excess < 1 else "far"
        comparison = f"{size} {'more' if excess > 0 else 'less'} than"
    return (
        f"The forecast erred {comparison} the better simple rule, {_SIMPLE_RULES[best_rule].name}"
    )


def _build_table(accuracy: Accuracy) -> TextTable:
    names = (forecaster.name for forecaster in _FORECASTERS.values())
    rows = [
        (
            _label_horizon(horizon),
            *("" if horizon[key] is None else f"{horizon[key]:,.2f}" for key in _FORECASTERS),
            f"{horizon['bias']:+,.2f}",
            f"{horizon['covered']:.0%}",
            f"{horizon['mean_actual']:,.1f}",
        )
        for horizon in accuracy.horizons()
    ]
    return TextTable(("days ahead", *names, "bias", "in the 80% interval", "mean final"), rows)


def _label_horizon(horizon: JsonObject) -> str:
    return f"{horizon['first_day']} to {horizon['last_day']}"


def _plot_errors(accuracy: Accuracy) -> Figure:
    horizons = accuracy.horizons()
    figure, axes = new_plot("Days ahead", "Mean absolute error")
    for key, forecaster in _FORECASTERS.items():
        axes.plot([horizon[key] or np.nan for horizon in horizons], "o-", color=forecaster.colour)
    axes.set_xticks(range(len(horizons)), [_label_horizon(horizon) for horizon in horizons])
    axes.set_ylim(0)
    return figure


def _plot_weeks(accuracy: Accuracy) -> Figure:
    """Plot each week's mean final bookings, as they were forecast and as they came."""
    days_ahead = (accuracy.dates - accuracy.as_of).astype(int)
    shown = (days_ahead >= min(_FIRST_PLOTTED, days_ahead.max())) & (days_ahead <= _LAST_PLOTTED)
    weeks, week = np.unique(accuracy.dates[shown].astype("datetime64[W]"), return_inverse=True)
    midweeks = weeks.astype("datetime64[D]") + np.timedelta64(3, "D")
    figure, axes = dated_plot("Final bookings")
    for bookings, line in ((accuracy.actual, _ACTUAL), (accuracy.final, _FORECAST)):
        means = np.bincount(week, bookings[shown]) / np.bincount(week)
        axes.plot(midweeks, means, ".-", color=line.colour)
    return figure
