"""Telling which of a user's columns is which of ours, by its header and by its cells."""

import collections
import difflib
import functools
import re
import unicodedata
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

from smdp_jax.base.errors import InputError
from smdp_jax.revenue.readers.tables.cells import quote_names
from smdp_jax.revenue.readers.tables.glossary import words

_UNIT = re.compile(r"\(.*\)|\[.*\]|[\W_](?:in[\W_])?(?:usd|eur|gbp|jpy|chf|cad|aud|inr|cny|pct)$")
_FITTING_SHARE = 0.5  # of a column's distinct texts; the rest are then faults to point out


class Hints(NamedTuple):
    """Names, best first, that stand for a column only if its cells are of the right kind.

    Failing those, so does a header with all the words of one of the `cues`, and none of `unless`.
    """

    names: str
    fits: Callable[[str], bool] = bool
    cues: str = ""
    unless: str = ""
    matters: bool = False  # whether to warn of a column with such a name and the wrong cells

    def cued(self, header: str) -> bool:
        said = words(header)
        cues = map(words, filter(None, self.cues.split(",")))
        return any(cue <= said for cue in cues) and not said & words(self.unless)


# For each of our columns, its other names in tiers, and then perhaps hints. A name counts only if
# no better one is there, and two names of one tier are a tie that the user must settle.
Synonyms = Mapping[str, Sequence[str | Hints]]


def phrases(firsts: str, seconds: str) -> str:
    """Each of some names followed by each of some others."""
    return ",".join(f"{a} {b}".strip() for a in firsts.split(",") for b in seconds.split(","))


@functools.lru_cache(maxsize=4096)
def simplify(header: str) -> str:
    """A header without its case, unit, spacing, punctuation and American spelling."""
    text = _UNIT.sub("", unicodedata.normalize("NFKC", header[:200]).casefold().strip())
    return re.sub(r"[\W_]", "", text).replace("cancell", "cancel")


class HeaderMatcher:
    """Matches header rows to our columns, after the user's own `ours=theirs` choices."""

    def __init__(self, synonyms: Synonyms, chosen: Mapping[str, str]) -> None:
        self._hints = dict.fromkeys(synonyms, Hints(""))
        # Even its own name is only a hint of a column that has nothing but hints.
        self._optional = {f for f, tiers in synonyms.items() if list(map(type, tiers)) == [Hints]}
        self._sure: dict[str, tuple[str, int]] = {}
        # By spelling and by words: the columns that a header may be, each with the name's rank.
        self._likely: dict[object, dict[str, int]] = collections.defaultdict(dict)
        for field, tiers in synonyms.items():
            names = []
            for rank, tier in enumerate((field, *tiers)):
                if isinstance(tier, Hints):
                    self._hints[field] = tier
                    names += tier.names.split(",")
                else:
                    self._sure |= {simplify(name): (field, rank) for name in tier.split(",")}
                    names += tier.split(",")
            for rank, name in enumerate(names):
                for key in filter(None, (simplify(name), words(name))):
                    self._likely[key].setdefault(field, rank)
        self.chosen = {}
        for ours, theirs in chosen.items():
            if not (meant := self.field(ours)):
                raise InputError(
                    f"--column {ours}={theirs}: before the = put one of {', '.join(synonyms)}"
                )
            self.chosen[meant] = theirs.strip()

    def field(self, name: str) -> str | None:
        """The column of ours that a name most likely stands for."""
        if sure := self._sure.get(simplify(name)):
            return sure[0]
        return next(iter(self._ranks(name)), None)

    def score(self, row: Sequence[str]) -> int:
        """How many of our columns this row would name as a header."""
        fields = {self.field(cell) for cell in row if any(map(str.isalpha, cell))} - {None}
        fields |= {ours for ours, theirs in self.chosen.items() if theirs and find(theirs, row)}
        return len(fields)

    def match(
        self, header: Sequence[str], samples: Sequence[Sequence[str]], place: str
    ) -> dict[str, int]:
        """The position of each of our columns that the header has. `samples` are their texts."""
        positions: dict[str, int] = {}

        def take(field: str, found: list[int]) -> None:
            if len(found) > 1:
                names = [header[position] for position in found]
                same = len(set(names)) < len(names)
                cure = "rename one" if same else f"choose with --column {field}=HEADER"
                raise InputError(
                    f"{place}: columns {quote_names(names)} could each be {field}: {cure}"
                )
            positions[field] = found[0]

        def fits(field: str, position: int) -> bool:
            texts = samples[position]
            return sum(map(self._hints[field].fits, texts)) >= _FITTING_SHARE * len(texts)

        def take_best(candidates: Mapping[str, list[tuple[int, int]]], ties: bool) -> None:
            for field in self._hints:
                free = [pair for pair in candidates[field] if pair[1] not in positions.values()]
                if free and field not in positions and field not in self.chosen:
                    best = [position for rank, position in free if rank == min(free)[0]]
                    take(field, best if ties else best[:1])

        for ours, theirs in self.chosen.items():
            if theirs:
                take(ours, require(theirs, header, place, f"--column {ours}="))
        sure: dict[str, list[tuple[int, int]]] = collections.defaultdict(list)
        likely, cued, unfit = sure.copy(), sure.copy(), sure.copy()
        for position, name in enumerate(header):
            field, rank = self._sure.get(simplify(name), ("", 0))
            if field and field not in self._optional:
                (sure if fits(field, position) else unfit)[field].append((rank, position))
            for field, rank in self._ranks(name).items():
                if fits(field, position):
                    likely[field].append((rank, position))
            for field, hints in self._hints.items():
                if hints.cued(name) and samples[position] and fits(field, position):
                    cued[field].append((len(words(name)), position))
        take_best(sure, ties=True)
        take_best(likely, ties=False)
        # A column with the right name and the wrong cells is taken, so that its fault is shown.
        take_best(unfit, ties=True)
        take_best(cued, ties=False)
        return positions

    def near_misses(self, unused: Sequence[str], found: Mapping[str, int]) -> dict[str, str]:
        """Unused headers that look like a misspelling of a column that was not found."""
        wanted = [
            name
            for name, (field, _) in self._sure.items()
            if field not in {*found, *self.chosen, *self._optional} and len(name) > 4
        ]
        close = {
            name: difflib.get_close_matches(simplify(name), wanted, 1, 0.85)
            for name in unused
            if not self._ranks(name)
        }
        return {name: self._sure[best[0]][0] for name, best in close.items() if best}

    def misfits(self, unused: Sequence[str], found: Mapping[str, int]) -> dict[str, str]:
        """Unused headers that name a column that matters, and was not found."""
        missing = {f for f, hints in self._hints.items() if hints.matters} - {*found, *self.chosen}
        return {name: field for name in unused for field in missing & self._ranks(name).keys()}

    def _ranks(self, name: str) -> dict[str, int]:
        return self._likely.get(words(name), {}) | self._likely.get(simplify(name), {})


def find(name: str, row: Sequence[str]) -> list[int]:
    """The positions of a header that the user names, exactly or nearly."""

    def positions(same: Sequence[bool]) -> list[int]:
        return [position for position, equal in enumerate(same) if equal]

    exact, simple = unicodedata.normalize("NFC", name), simplify(name)
    return positions([unicodedata.normalize("NFC", cell.strip()) == exact for cell in row]) or (
        positions([simplify(cell) == simple for cell in row]) if simple else []
    )


def require(name: str, header: Sequence[str], place: str, flag: str) -> list[int]:
    if found := find(name, header):
        return found
    raise InputError(
        f"{place}: no column is called {name!r}, which {flag} names: choose from {quote_names(header)}"
    )
