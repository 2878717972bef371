"""What all pages share. A page is one file that needs no network, and runs no script but ours."""

import base64
import hashlib
from importlib import resources
from typing import Any

from smdp_jax.plotting import colour, png
from smdp_jax.revenue.reports.text import amount, number, plain, share


def render_page(template: str, money_scale: float, **values: Any) -> str:
    """Fill a template of this folder that extends page.html.j2. All text is escaped.

    Its filters are `money`, with the decimals that suit `money_scale`; `number`; `percent`; and
    `plain`, for users' text. parts.html.j2 has macros for tables, plots, cards and warnings.
    """
    import jinja2
    from markupsafe import Markup

    pages = jinja2.Environment(
        loader=jinja2.PackageLoader("smdp_jax.revenue.reports", "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    pages.filters |= {
        "money": lambda value: amount(value, money_scale),
        "number": number,
        "percent": share,
        "plain": plain,
        "colour": colour,
        "png": lambda figure: base64.b64encode(png(figure)).decode(),
    }
    script = resources.files("smdp_jax.revenue.reports").joinpath("sorting.js").read_text("utf-8")
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    values |= {"script": Markup(script), "script_hash": f"sha256-{digest}"}
    return pages.get_template(template).render(values)
