"""What `accuracy` shows: errors by horizon beside the simple rules', and forecasts beside facts."""

import numpy as np
from matplotlib.figure import Figure

from smdp_jax.plotting import INK, MUTED, colour, dated_plot, new_plot
from smdp_jax.revenue.reports.page import render_page
from smdp_jax.revenue.reports.text import TextTable, terms
from smdp_jax.revenue.workflows.forecast_accuracy import Accuracy

_LINES = {
    "error": ("forecast", colour("dp")),
    "pickup_error": ("recent pickup", colour("emsr-b")),
    "last_year_error": ("last year's pickup", MUTED),
}
_LEVEL = 0.03  # errors within this share of each other are called the same
_FEWEST_DATES = 28
_SHOWN = 7, 90  # the days ahead of the forecasts that are plotted by date


def accuracy_table(accuracy: Accuracy) -> TextTable:
    rows = [
        (
            _days(entry),
            *("" if entry[key] is None else f"{entry[key]:,.2f}" for key in _LINES),
            f"{entry['bias']:+,.2f}",
            f"{entry['covered']:.0%}",
            f"{entry['mean_actual']:,.1f}",
        )
        for entry in accuracy.horizons()
    ]
    names = (name for name, _ in _LINES.values())
    return TextTable(("days ahead", *names, "bias", "in the 80% interval", "mean final"), rows)


def verdict(accuracy: Accuracy) -> str:
    if len(np.unique(accuracy.dates)) < _FEWEST_DATES:
        return "Under four weeks of dates are too few to judge the forecast by"
    whole = accuracy.between(1, 10**6)
    best = min((key for key in list(_LINES)[1:] if whole[key] is not None), key=whole.__getitem__)
    change = (whole["error"] + 1e-9) / (whole[best] + 1e-9) - 1
    size = f"{abs(change):.0%}" if change < 1 else "far"
    how = (
        "about as much as"
        if abs(change) < _LEVEL
        else f"{size} {'more' if change > 0 else 'less'} than"
    )
    return f"The forecast erred {how} the better simple rule, {_LINES[best][0]}"


def render_accuracy(accuracy: Accuracy) -> str:
    horizons = accuracy.horizons()
    errors, axes = new_plot("Days ahead", "Mean absolute error")
    for key, (_, shade) in _LINES.items():
        axes.plot([entry[key] or np.nan for entry in horizons], "o-", color=shade)
    axes.set_xticks(range(len(horizons)), list(map(_days, horizons)))
    axes.set_ylim(0)
    return render_page(
        "accuracy.html.j2",
        1e4,
        accuracy=accuracy,
        said=terms(accuracy.lodging),
        verdict=verdict(accuracy),
        whole=accuracy.between(1, 10**6),
        days=len(np.unique(accuracy.as_of)),
        horizons=accuracy_table(accuracy),
        error_plot=errors,
        error_key=[(shade, name) for name, shade in _LINES.values()],
        date_plot=_date_plot(accuracy),
        date_key=[(_LINES["error"][1], "forecast"), (INK, "what came")],
    )


def _days(entry: dict[str, int]) -> str:
    return f"{entry['first_day']} to {entry['last_day']}"


def _date_plot(accuracy: Accuracy) -> Figure:
    ahead = (accuracy.dates - accuracy.as_of).astype(int)
    shown = (ahead >= min(_SHOWN[0], ahead.max())) & (ahead <= _SHOWN[1])
    weeks, week = np.unique(accuracy.dates[shown].astype("datetime64[W]"), return_inverse=True)
    figure, axes = dated_plot("Final bookings")
    for values, shade in ((accuracy.actual, INK), (accuracy.final, _LINES["error"][1])):
        means = np.bincount(week, values[shown]) / np.bincount(week)
        axes.plot(weeks.astype("datetime64[D]") + np.timedelta64(3, "D"), means, ".-", color=shade)
    return figure
