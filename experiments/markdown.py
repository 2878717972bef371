"""What the experiments share: Markdown tables, the folder of plots, and choosing sections."""

import argparse
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

import smdp_jax as sj

IMAGES = Path(__file__).parents[1] / "docs" / "images"


def print_row(*cells: object) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print each row as it comes, since some take minutes."""
    print_row(*header)
    print("|---" + "|--:" * (len(header) - 1) + "|")
    for row in rows:
        print_row(*row)
    print(flush=True)


def run_sections(description: str | None, *sections: Callable[[], None]) -> None:
    """Run the sections that the command line names, or else all."""
    by_name = {section.__name__: section for section in sections}
    parser = argparse.ArgumentParser(
        description=description, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("sections", nargs="*", help=f"any of {', '.join(by_name)}")
    chosen = parser.parse_args().sections or list(by_name)
    if not set(chosen) <= set(by_name):
        parser.error(f"choose from {', '.join(by_name)}")
    sj.configure_cpu()
    for name in chosen:
        by_name[name]()
