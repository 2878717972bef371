"""The colours of the reports. A method has the same one in every plot and table."""

from smdp_jax.plotting import MUTED

_METHOD_COLOURS = {
    "accept-all": "#9aa5b1",
    "emsr-a": "#e6b422",
    "emsr-b": "#e07b00",
    "emsr-b-resolved": "#8c510a",
    "dp": "#0072b2",
    "dlp": "#c9442a",
    "lagrangian": "#253a8f",
    "sm-dcac": "#cc79a7",
    "sm-disc": "#56b4e9",
    "sm-ac2": "#7b52ab",
    "neural-ac": "#009e73",
}

# The first few classes or legs of a plot each get a colour, and all the rest share one.
SERIES_COLOURS = "#0072b2", "#e07b00", "#009e73", "#cc79a7", "#56b4e9", "#8c510a"
OTHER_SERIES_COLOUR = "#b8c1cc"


def method_colour(method: str) -> str:
    """Return a method's colour, or grey for a name that has none."""
    return _METHOD_COLOURS.get(method, MUTED)
