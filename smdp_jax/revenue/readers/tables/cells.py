"""Rows of cells, and the two kinds of cell that only a workbook has."""

from collections.abc import Iterator, Sequence

CURRENCY = (
    r"[A-Z]{0,3}[$¢£¥₠-₿฿]|[A-Z]{3}|(?i:kr|zł|kč|ft|rs|fr|lei|руб|usd|eur|euros?|gbp)\.?|[元円원]"
)

Row = tuple[int, list[str]]  # a line or row number, and the cells
Rows = Iterator[Row]


class StoredNumber(str):
    """A workbook's number, and then its unit if it shows one. Its point is a decimal point."""

    def parts(self) -> tuple[float, str | None]:
        number, _, unit = self.replace("%", " %").partition(" ")
        return float(number), unit or None


class UnsavedFormula(str):
    """A formula whose result the workbook does not hold."""


def quote_names(names: Sequence[str], most: int = 30) -> str:
    filled = [repr(name.strip()[:40]) for name in names if name.strip()]
    return ", ".join(filled[:most]) + " and more" * (len(filled) > most)
