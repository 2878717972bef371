"""Filling the HTML templates. A page is one file, which needs no network.

Plots are embedded as PNG data. A page's security policy lets it run one script alone, `sorting.js`,
which it knows by its hash.
"""

import base64
import hashlib
from importlib import resources
from typing import NamedTuple

from smdp_jax.plotting import png
from smdp_jax.revenue.reports.colours import method_colour
from smdp_jax.revenue.reports.formatting import (
    escape_unprintable,
    format_money,
    format_number,
    format_percent,
)

_PACKAGE, _FOLDER = "smdp_jax.revenue.reports", "templates"

WHOLE_UNITS = 1e4  # the `money_scale` at which amounts have no decimals


class LegendEntry(NamedTuple):
    """A line of a plot. Its name is set on the page, where a browser has fonts for every script."""

    colour: str
    name: str


def render_page(template: str, money_scale: float = WHOLE_UNITS, **values: object) -> str:
    """Fill a template that extends page.html.j2. All text is escaped.

    Templates have the macros of parts.html.j2, for tables, plots, cards and warnings, and these
    filters: `money`, `number`, `percent`, `colour` (of a method), `png` (of a figure), and
    `printable`, for text from users' files.

    Args:
        template: The name of a file in `templates/`.
        money_scale: A typical amount, which sets the decimals of the `money` filter.
        **values: The template's variables.
    """
    import jinja2  # not at the top, so that importing the library does not load it
    from markupsafe import Markup

    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(_PACKAGE, _FOLDER),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {
        "money": lambda value: format_money(value, money_scale),
        "number": format_number,
        "percent": format_percent,
        "printable": escape_unprintable,
        "colour": method_colour,
        "png": lambda figure: base64.b64encode(png(figure)).decode(),
    }
    script = (resources.files(_PACKAGE) / _FOLDER / "sorting.js").read_text("utf-8")
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    return environment.get_template(template).render(
        values, script=Markup(script), script_hash=f"sha256-{digest}"
    )
