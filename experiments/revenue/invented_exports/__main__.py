"""How many invented exports are read right with no flag.

    python -m experiments.revenue.invented_exports [first ... fourth] [--verbose]

It prints a table of docs/benchmarks/histories.md. An export is read right if its kind, what is on
hand on 14 dates, and January's units and revenue are those of the ledger that it was written from.
"""

import collections
import importlib
import sys
import tempfile
from pathlib import Path

from experiments.revenue.invented_exports.grading import OUTCOMES, grade

SETS = ("first", "second", "third", "fourth")


def main() -> None:
    print(f"| Set | {' | '.join(OUTCOMES)} |\n|---|{'--:|' * len(OUTCOMES)}")
    for name in [x for x in SETS if x in sys.argv] or SETS:
        exports = importlib.import_module(f"{__package__}.{name}_set").EXPORTS
        counts: collections.Counter[str] = collections.Counter()
        for key, write in exports.items():
            with tempfile.TemporaryDirectory() as folder:
                outcome, details = grade(write(Path(folder)))
            counts[outcome] += 1
            if "--verbose" in sys.argv:
                print(f"{key}: {outcome}", *details, sep="\n    ", file=sys.stderr)
        print(f"| {name} | {' | '.join(str(counts[x]) for x in OUTCOMES)} |")


if __name__ == "__main__":
    main()
