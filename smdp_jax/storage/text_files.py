"""Reading a user's file as text, in whatever encoding it was saved.

The encoding is the first of these that applies: the one that a byte-order mark names; the one that
the user gave; UTF-16, if every other byte is 0; UTF-8; and a guess among Windows's code pages,
which comes with a warning.
"""

import codecs
import os
import re
import unicodedata

from smdp_jax.base.errors import InputError, warn
from smdp_jax.base.host_types import PathLike

# How databases and data frames write a missing value. A column may or may not allow one.
BLANKS = frozenset(["", "-", "--", "–", "—", "na", "n/a", "nan", "nat", "null", "none", r"\n"])

# UTF-32's mark starts with UTF-16's, so it is tried first.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# Windows's code pages for Europe and the Middle East, then Thai, Japanese, Korean and Chinese.
_CODE_PAGES = [f"cp{page}" for page in (*range(1250, 1258), 874, 932, 949, 950)] + ["gb18030"]
# Python's "surrogateescape" turns a byte that is not UTF-8 into the character at this offset.
_SURROGATE_OFFSET = 0xDC00
_STRAY_BYTE = re.compile("[\udc80-\udcff]")
_WESTERN_CHARACTER = re.compile("[\xa0-\u017f€]")
_CONTROL_BYTE = re.compile(rb"[\x01-\x08\x0e-\x19]")
_HIGH_BYTE = re.compile(rb"[\x80-\xff]")
# The words around high bytes. In East Asian code pages, a second byte may be ASCII punctuation.
_NON_ASCII_WORDS = re.compile(rb"[\w ]{0,40}[\x80-\xff][\w \x80-\xff\\\[\]{}~^`@]*")
# Western text has accents and currency signs here and there; other scripts have runs of high bytes.
_NOT_WESTERN = re.compile(rb"[\x81-\x9f\xa1-\xff]{3}|[\x81\x8d\x8f\x90\x9d]")
# Polish ł, ą and ż within a word, or Czech ř, ě or ů in a word with á, í, š, ý or ž. As Western
# text they would be ³, ¹ and ¿, or accents that no one language combines.
_CENTRAL_EUROPEAN = re.compile(
    rb"[a-z][\xb3\xb9\xbf][a-z]|[\xf8\xec\xf9]\w*[\xe1\xed\x9a\xfd\x9e]|[\xe1\xed\x9a\xfd\x9e]\w*[\xf8\xec\xf9]"
)

# How much of a file each guess looks at, so that a large file takes no longer than a small one.
_UTF16_SAMPLE_BYTES = 400
_BINARY_SAMPLE_BYTES = 2_000
_SAMPLE_BYTES = 1 << 16
_SAMPLE_LEAD_BYTES = 100  # before the first high byte, so that the sample holds its whole word
# Text has next to no control bytes, and compressed data about one in 13.
_BYTES_PER_CONTROL_BYTE = 50


def read_bytes(path: PathLike, most: int) -> bytes:
    """Return the content of a file. One of over `most` bytes is refused without being read."""
    try:
        with open(path, "rb") as stream:
            size = os.fstat(stream.fileno()).st_size
            # A pipe has no size until it is read.
            data = stream.read(most + 1) if size <= most else b""
    except OSError as error:
        raise InputError(f"{path}: {error.strerror or error}: check the path") from None
    if max(size, len(data)) > most:
        raise InputError(f"{path} is over the limit of {most / 1e6:g} MB: use a smaller file")
    return data


def decode_text(data: bytes, name: str, encoding: str | None = None, cure: str = "") -> str:
    """Return a file's content as text with Unix line ends.

    Args:
        data: The content.
        name: The file's name, for messages.
        encoding: The encoding that the user gave, if any.
        cure: What a message should advise where the encoding has to be guessed.

    Raises:
        InputError: If the file is empty, is not text, or is not in the given encoding.
    """
    marked = next((codec for mark, codec in _BYTE_ORDER_MARKS if data.startswith(mark)), None)
    encoding = marked or encoding or _unmarked_utf16(data)
    try:
        text = data.decode(encoding or "utf-8")
    except LookupError:
        raise InputError(f"unknown encoding {encoding!r}: use a name such as cp1252") from None
    except UnicodeError as error:
        if encoding:
            raise InputError(f"{name} is not {encoding} text ({error}): save it as UTF-8") from None
        text = _decode_legacy(data, name, cure or "save it as UTF-8")
    # DOS programs end a file with Ctrl-Z, and fixed-width exports pad with NUL.
    text = text.replace("\ufeff", "").replace("\0", "").rstrip("\x1a")
    if not text or text.isspace():
        raise InputError(f"{name} is empty: check that it was saved")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def without_accents(text: str) -> str:
    """Return text with its accents taken off, so that "é" becomes "e"."""
    return re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFKD", text))


def _unmarked_utf16(data: bytes) -> str | None:
    """Recognise UTF-16 without a mark: in Latin text, most high bytes are 0 and few low ones."""
    even, odd = data[0:_UTF16_SAMPLE_BYTES:2], data[1:_UTF16_SAMPLE_BYTES:2]
    for high, low, codec in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if high.count(0) > len(high) / 2 and low.count(0) < len(low) / 10:
            return codec
    return None


def _decode_legacy(data: bytes, name: str, cure: str) -> str:
    """Decode text that is not UTF-8 by a guess, and warn of it with an example."""
    head = data[:_BINARY_SAMPLE_BYTES]
    if len(_CONTROL_BYTE.findall(head)) > len(head) / _BYTES_PER_CONTROL_BYTE:
        raise InputError(f"{name} is not a text file: save it as plain text in UTF-8")
    first_high = _HIGH_BYTE.search(data)
    start = max(0, first_high.start() - _SAMPLE_LEAD_BYTES) if first_high else 0
    words = b" ".join(_NON_ASCII_WORDS.findall(data[start : start + _SAMPLE_BYTES]))
    if _is_mostly_utf8(words):
        guess = "UTF-8 mixed with cp1252"
        text = _STRAY_BYTE.sub(_stray_as_cp1252, data.decode("utf-8", "surrogateescape"))
    else:
        guess = _guess_code_page(words) if _NOT_WESTERN.search(words) else "cp1252"
        if guess == "cp1252" and _CENTRAL_EUROPEAN.search(words):
            guess = "cp1250"
        if not _can_decode(data, guess):  # Words cut from their lines may mislead, as in Shift JIS.
            guess = _guess_code_page(data[:_SAMPLE_BYTES].rpartition(b"\n")[0] or data)
        if not _can_decode(data, guess):
            raise InputError(f"{name} is not UTF-8, and its code page is unclear: {cure}")
        text = data.decode(guess)
    # A character may have taken two bytes, so the first high one is no earlier than half way.
    example = re.search(r"\w{0,15}[^\0-\x7f]+\w*", text[start // 2 : start + _SAMPLE_BYTES])
    warn(
        f"{name} is not UTF-8, so its encoding was guessed as {guess}, which gives "
        f"{example[0][:30] if example else ''!r}: if that is wrong, {cure}"
    )
    return text


def _can_decode(data: bytes, encoding: str) -> bool:
    try:
        data.decode(encoding)
    except UnicodeError:
        return False
    return True


def _is_mostly_utf8(words: bytes) -> bool:
    """Whether these look like UTF-8 into which some Western text was pasted."""
    text = words.decode("utf-8", "surrogateescape")
    return len(_WESTERN_CHARACTER.findall(text)) >= len(_STRAY_BYTE.findall(text))


def _stray_as_cp1252(stray: re.Match[str]) -> str:
    return bytes([ord(stray[0]) - _SURROGATE_OFFSET]).decode("cp1252", "replace")


def _guess_code_page(words: bytes) -> str:
    import charset_normalizer  # slow to load, and seldom needed

    best = charset_normalizer.from_bytes(words, cp_isolation=_CODE_PAGES).best()
    return best.encoding if best else "cp1252"
