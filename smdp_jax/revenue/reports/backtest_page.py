"""The page of `backtest`: whether the controls paid, and when."""

import numpy as np
from matplotlib.figure import Figure

from smdp_jax.plotting import INK, colour, dated_plot
from smdp_jax.revenue.bookings.baselines import FIRST_COME
from smdp_jax.revenue.reports.page import render_page
from smdp_jax.revenue.reports.text import TextTable, amount, terms
from smdp_jax.revenue.workflows.backtest_results import Backtest

_Z = 1.96
_FEW_MONTHS = 120  # days


def render_backtest(backtest: Backtest) -> str:
    scale, said = 10 * backtest.gain("hindsight")[0], terms(backtest.lodging)
    names = {name: backtest.method if name == "policy" else name for name in backtest.results}
    colours = {name: colour(label) for name, label in names.items()} | {"hindsight": INK}
    rivals = [name for name in names if name != FIRST_COME]
    gain, error = backtest.gain(over=FIRST_COME)
    period, first_days = _periods(backtest.dates)
    starts, place, counts = np.unique(first_days, return_inverse=True, return_counts=True)
    means = {name: np.bincount(place, _gains(backtest, name)) / counts for name in rivals}

    def with_interval(value: float, error: float | None) -> str:
        return amount(value, scale) + ("" if error is None else f" ±{amount(_Z * error, scale)}")

    methods = [
        (
            names[name],
            amount(takings.revenue.mean(), scale),
            "" if name == FIRST_COME else with_interval(*backtest.gain(name, FIRST_COME)),
            f"{takings.load_factor.mean():.1%}",
            f"{takings.denied.mean():.2f}",
        )
        for name, takings in backtest.results.items()
    ]
    label = "%b %Y" if period == "month" else "%d %b %Y"
    by_period = [
        (day.strftime(label), *(amount(means[name][at], scale) for name in rivals))
        for at, day in enumerate(starts.tolist())
    ]
    return render_page(
        "backtest.html.j2",
        scale,
        backtest=backtest,
        said=said,
        gain=gain,
        reach=None if error is None else _Z * error,
        baseline=backtest.gain(FIRST_COME)[0],
        over_emsr=backtest.gain(over="emsr-b-resolved")[0],
        period=period,
        good_periods=int(np.sum(means["policy"] > 0)),
        methods=TextTable(("method", "revenue", "gain", said.load, said.denied), methods),
        periods=TextTable((period, *(names[name] for name in rivals)), by_period),
        total_plot=_total_plot(backtest, {name: colours[name] for name in rivals}),
        period_plot=_period_plot(period, starts, means["policy"], colours["policy"]),
        key=[(colours[name], names[name]) for name in rivals],
    )


def _periods(dates: np.ndarray) -> tuple[str, np.ndarray]:
    """Weeks for a short test and months for a long one, and the day that starts each date's."""
    days = (dates - dates[0]).astype(int)
    if days[-1] < _FEW_MONTHS:
        return "week", dates - (days % 7).astype("timedelta64[D]")
    return "month", dates.astype("datetime64[M]").astype(dates.dtype)


def _gains(backtest: Backtest, method: str) -> np.ndarray:
    return backtest.results[method].revenue - backtest.results[FIRST_COME].revenue


def _total_plot(backtest: Backtest, colours: dict[str, str]) -> Figure:
    figure, axes = dated_plot("Gain so far")
    for name, shade in colours.items():
        axes.plot(backtest.dates, np.cumsum(_gains(backtest, name)), color=shade)
    return figure


def _period_plot(period: str, starts: np.ndarray, gains: np.ndarray, shade: str) -> Figure:
    figure, axes = dated_plot("Mean gain")
    axes.bar(starts, gains, width=26 if period == "month" else 6, align="edge", color=shade)
    return figure
