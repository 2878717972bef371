"""The look that all plots share: a sweep's learning curves, and the plots of reports.

Nothing here touches pyplot or Matplotlib's global settings, and Matplotlib is loaded only when a
plot is made.
"""

from __future__ import annotations

import io
import warnings
from typing import TYPE_CHECKING

from smdp_jax.base.host_types import PathLike
from smdp_jax.storage.atomic import atomic_write

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

INK, MUTED, GRID = "#1f2933", "#5f6b7a", "#e4e7eb"
_DOTS_PER_INCH = 170  # trades sharpness against the size of a page that embeds the plots


def new_plot(
    x_label: str = "", y_label: str = "", size: tuple[float, float] = (5.0, 3.3)
) -> tuple[Figure, Axes]:
    """Return a figure of `size` inches with one pair of axes."""
    figure, (axes,) = new_plots([(x_label, y_label)], size)
    return figure, axes


def new_plots(
    labels: list[tuple[str, str]], size: tuple[float, float]
) -> tuple[Figure, list[Axes]]:
    """Return a figure of `size` inches with a row of plots, one for each (x, y) pair of labels."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=size, layout="constrained", facecolor="white")
    for number, (x_label, y_label) in enumerate(labels, 1):
        axes = figure.add_subplot(1, len(labels), number, facecolor="white", axisbelow=True)
        axes.set_xlabel(x_label, color=INK)
        axes.set_ylabel(y_label, color=INK)
        axes.grid(color=GRID)
        axes.spines[:].set_visible(False)
        axes.tick_params(length=0, pad=5, labelcolor=MUTED)
        axes.locator_params(nbins=5)
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_formatter(tick_label)
    return figure, figure.axes


def dated_plot(y_label: str) -> tuple[Figure, Axes]:
    """Return a plot with dates along the bottom, and a line at 0."""
    from matplotlib import dates

    figure, axes = new_plot("Date", y_label)
    axes.axhline(0, color=MUTED, linewidth=0.8)
    ticks = dates.AutoDateLocator(minticks=3, maxticks=7)
    axes.xaxis.set(
        major_locator=ticks, major_formatter=dates.ConciseDateFormatter(ticks, show_offset=False)
    )
    return figure, axes


def tick_label(value: float, position: object = None) -> str:
    """Write a number in full up to a million, and then short, to leave room for the plot."""
    units = ((1e12, "T"), (1e9, "B"), (1e6, "M"))
    unit, suffix = next((pair for pair in units if abs(value) >= pair[0]), (1, ""))
    # Adding 0.0 turns −0.0 into 0.0.
    return f"{round(value / unit, 10) + 0.0:,.6g}{suffix}".replace("-", "−")


def png(figure: Figure, dpi: int = _DOTS_PER_INCH) -> bytes:
    """Return the picture, with all of its text drawn as it is written: `$x^$` is no formula."""
    from matplotlib.text import Text

    for text in figure.findobj(Text):
        text.set(parse_math=False, usetex=False)
    stream = io.BytesIO()
    with warnings.catch_warnings():
        # A letter that the font lacks shows as a box, which says as much as the warning.
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure.savefig(stream, format="png", dpi=dpi, metadata={"Software": None})
    return stream.getvalue()


def save_plot(figure: Figure, path: PathLike) -> None:
    """Write a PNG file, whole or not at all."""
    with atomic_write(path) as stream:
        stream.write(png(figure))
