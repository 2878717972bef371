"""Reading a user's file as text, in whatever encoding it was saved."""

import codecs
import os
import re
import unicodedata

from smdp_jax.base.errors import InputError, warn
from smdp_jax.base.host_types import PathLike

# How databases and data frames write a missing value. A column may or may not allow one.
BLANKS = frozenset(["", "-", "--", "–", "—", "na", "n/a", "nan", "nat", "null", "none", r"\n"])

# UTF-32's mark starts with UTF-16's, so it is tried first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = [f"cp{page}" for page in (*range(1250, 1258), 874, 932, 949, 950)] + ["gb18030"]
_STRAY_BYTE = re.compile("[\udc80-\udcff]")
# Western text has accents and currency signs here and there; other scripts have runs of high bytes.
_NOT_WESTERN = re.compile(rb"[\x81-\x9f\xa1-\xff]{3}|[\x81\x8d\x8f\x90\x9d]")
_SAMPLE_BYTES = 1 << 16


def read_bytes(path: PathLike, most: int) -> bytes:
    """The content of a file, refused unread if it is over `most` bytes."""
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
    """Text with Unix line ends. A guessed code page gets a warning that ends with `cure`."""
    marked = next((codec for mark, codec in _MARKS if data.startswith(mark)), None)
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
    return re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFKD", text))


def _unmarked_utf16(data: bytes) -> str | None:
    even, odd = data[0:400:2], data[1:400:2]
    for high, low, codec in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if high.count(0) > len(high) / 2 and low.count(0) < len(low) / 10:
            return codec
    return None


def _decode_legacy(data: bytes, name: str, cure: str) -> str:
    if len(re.findall(rb"[\x01-\x08\x0e-\x19]", data[:2000])) > len(data[:2000]) / 50:
        raise InputError(f"{name} is not a text file: save it as plain text in UTF-8")
    first = re.search(rb"[\x80-\xff]", data)
    start = max(0, first.start() - 100) if first else 0
    sample = data[start : start + _SAMPLE_BYTES]
    words = b" ".join(re.findall(rb"[\w ]{0,40}[\x80-\xff][\w \x80-\xff\\\[\]{}~^`@]*", sample))
    as_utf8 = words.decode("utf-8", "surrogateescape")
    strays = len(_STRAY_BYTE.findall(as_utf8))
    if len(re.findall("[\xa0-\u017f€]", as_utf8)) >= strays or words.isascii() or not strays:
        guess = "UTF-8 mixed with cp1252"
        text = _STRAY_BYTE.sub(
            lambda stray: bytes([ord(stray[0]) - 0xDC00]).decode("cp1252", "replace"),
            data.decode("utf-8", "surrogateescape"),
        )
    else:
        guess = _guess_code_page(words) if _NOT_WESTERN.search(words) else "cp1252"
        try:
            text = data.decode(guess)
        except UnicodeError:
            raise InputError(f"{name} is not UTF-8, and its code page is unclear: {cure}") from None
    example = re.search(r"\w{0,15}[^\0-\x7f]+\w*", text[start // 2 : start + _SAMPLE_BYTES])
    warn(
        f"{name} is not UTF-8, so its encoding was guessed as {guess}, which gives "
        f"{example[0][:30] if example else ''!r}: if that is wrong, {cure}"
    )
    return text


def _guess_code_page(words: bytes) -> str:
    import charset_normalizer

    best = charset_normalizer.from_bytes(words, cp_isolation=_CODE_PAGES).best()
    return best.encoding if best else "cp1252"
