"""The `api` directive, which documents public names from their docstrings.

Inline code such as `sj.train` or `Run`, on any page, becomes a link to that name's entry.
"""

import inspect
import pkgutil
import re

from docutils import nodes
from sphinx.addnodes import pending_xref
from sphinx.application import Sphinx
from sphinx.util.docutils import SphinxDirective

import smdp_jax

# A function is linked only with its prefix, since `process` or `limits` may be an argument.
CLASSES = "|".join(name for name in smdp_jax.__all__ if name[0].isupper())
PUBLIC_NAME = re.compile(
    rf"sj\.(?P<prefixed>(clocks\.|problems\.)?\w+)(\(.*\))?|(?P<bare>{CLASSES})"
)


class Api(SphinxDirective):
    """A table of the names in its body, one on each line, and then an entry for each.

    A class shows only the methods that follow its name, as in `Run: check`, because whatever the
    manual shows is promised to users. A module shows only its own docstring, above the table.
    """

    has_content = True

    def run(self) -> list[nodes.Node]:
        table, entries = [".. autosummary::", "   :signatures: none", ""], []
        for line in self.content:
            name, _, methods = f"smdp_jax.{line}".partition(":")
            documented = pkgutil.resolve_name(name)
            if inspect.ismodule(documented):
                table[:0] = [f".. automodule:: {name}", "", ".. currentmodule:: None", ""]
                continue
            kind = "class" if inspect.isclass(documented) else "function"
            table.append(f"   ~{name}")
            entries += ["", f".. auto{kind}:: {name}"]
            if methods:
                entries.append(f"   :members:{methods}")
        return self.parse_text_to_nodes("\n".join(["```{eval-rst}", *table, *entries, "```"]))


def hide_constructor(
    app: Sphinx, kind: str, name: str, documented: object, *_: object
) -> tuple[str, None] | None:
    """Users make only records, errors and the classes whose docstrings have `Args`."""
    if not inspect.isclass(documented) or issubclass(documented, tuple | Exception):
        return None
    return None if "\nArgs:" in (inspect.getdoc(documented) or "") else ("", None)


def link_names(app: Sphinx, page: nodes.document) -> None:
    for code in list(page.findall(nodes.literal)):
        found = PUBLIC_NAME.fullmatch(code.astext())
        if found and not isinstance(code.parent, nodes.reference | nodes.title | pending_xref):
            target = f"smdp_jax.{found['prefixed'] or found['bare']}"
            link = pending_xref(refdomain="py", reftype="obj", reftarget=target, refwarn=True)
            code.replace_self(link)
            link.append(code)


def setup(app: Sphinx) -> dict[str, bool]:
    app.add_directive("api", Api)
    app.connect("autodoc-process-signature", hide_constructor)
    app.connect("doctree-read", link_names)
    return {"parallel_read_safe": True}
