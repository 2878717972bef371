"""Telling which of a user's columns is which of ours."""

import difflib
import re
import unicodedata
from collections.abc import Mapping, Sequence

from smdp_jax.core.errors import InputError

# For each of our columns, its other names in tiers. A name counts only if no better one is there.
Synonyms = Mapping[str, Sequence[str]]

_UNIT = re.compile(r"\(.*\)|\[.*\]|[\W_](?:in[\W_])?(?:usd|eur|gbp|jpy|chf|cad|aud|inr|cny|pct)$")


def simplify(header: str) -> str:
    """A header without its case, unit, spacing, punctuation and American spelling."""
    text = _UNIT.sub("", unicodedata.normalize("NFKC", header[:200]).casefold().strip())
    return re.sub(r"[\W_]", "", text).replace("cancell", "cancel")


class HeaderMatcher:
    """Matches header rows to our columns, after the user's own `ours=theirs` choices."""

    def __init__(self, synonyms: Synonyms, chosen: Mapping[str, str]) -> None:
        self._names = {
            simplify(name): (field, rank)
            for field, tiers in synonyms.items()
            for rank, tier in enumerate((field, *tiers))
            for name in tier.split(",")
        }
        self._chosen = {}
        for ours, theirs in chosen.items():
            if simplify(ours) not in self._names:
                raise InputError(
                    f"--column {ours}={theirs}: before the = put one of {', '.join(synonyms)}"
                )
            self._chosen[self._names[simplify(ours)][0]] = theirs.strip()

    def score(self, row: Sequence[str]) -> int:
        """How many of our columns this row would name as a header."""
        fields = {self._names[name][0] for name in map(simplify, row) if name in self._names}
        fields |= {ours for ours, theirs in self._chosen.items() if theirs and _find(theirs, row)}
        return len(fields)

    def match(self, header: Sequence[str], place: str) -> dict[str, int]:
        """The position of each of our columns that the header has."""
        positions: dict[str, list[int]] = {}
        for ours, theirs in self._chosen.items():
            if theirs:
                positions[ours] = _find(theirs, header)
                if not positions[ours]:
                    raise InputError(
                        f"{place}: no column is called {theirs!r}, which --column {ours}= names: "
                        f"choose from {listing(header)}"
                    )
        taken = {position for found in positions.values() for position in found}
        ranked: dict[str, dict[int, list[int]]] = {}
        for position, name in enumerate(map(simplify, header)):
            if position not in taken and name in self._names:
                field, rank = self._names[name]
                ranked.setdefault(field, {}).setdefault(rank, []).append(position)
        for field, tiers in ranked.items():
            if field not in self._chosen:
                positions[field] = tiers[min(tiers)]
        for field, found in positions.items():
            if len(found) > 1:
                names = [header[position] for position in found]
                same = len(set(names)) < len(names)
                cure = "rename one" if same else f"choose with --column {field}=HEADER"
                raise InputError(f"{place}: columns {listing(names)} could each be {field}: {cure}")
        return {field: found[0] for field, found in positions.items()}

    def near_misses(self, unused: Sequence[str], found: Mapping[str, int]) -> dict[str, str]:
        """Unused headers that look like a misspelling of a column that was not found."""
        wanted = [
            name
            for name, (field, _) in self._names.items()
            if field not in found and field not in self._chosen and len(name) > 4
        ]
        close = {
            name: difflib.get_close_matches(simplify(name), wanted, 1, 0.85) for name in unused
        }
        return {name: self._names[best[0]][0] for name, best in close.items() if best}


def listing(names: Sequence[str], most: int = 30) -> str:
    filled = [repr(name.strip()[:40]) for name in names if name.strip()]
    return ", ".join(filled[:most]) + " and more" * (len(filled) > most)


def _find(name: str, row: Sequence[str]) -> list[int]:
    def positions(same: Sequence[bool]) -> list[int]:
        return [position for position, equal in enumerate(same) if equal]

    exact, simple = unicodedata.normalize("NFC", name), simplify(name)
    return positions([unicodedata.normalize("NFC", cell.strip()) == exact for cell in row]) or (
        positions([simplify(cell) == simple for cell in row]) if simple else []
    )
