"""Small pieces of English that messages and summaries share. Importing this does not load JAX."""

from collections.abc import Sequence


def format_count(count: int, noun: str, plural: str | None = None) -> str:
    """Return "1 state" or "1,200 states". Give `plural` where it is not the noun and an s."""
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"


def list_first(texts: Sequence[str], most: int, separator: str = ", ") -> str:
    """Join the first `most` texts, and end with "and more" if any were left out."""
    return separator.join(texts[:most]) + (" and more" if len(texts) > most else "")
