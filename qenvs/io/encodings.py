"""Turn a file's bytes into text, however the file was saved."""

import codecs

from qenvs.errors import InputError

WINDOWS_CODE_PAGE = "cp1252"

# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
}
BYTE_ORDER_MARK = "\ufeff"


def text_encoding(name: str) -> str:
    """Return `name` if it is an encoding of text files."""
    try:
        "a".encode(name, errors="replace")
    except (LookupError, ValueError):
        raise InputError(
            f"Unknown encoding {name!r}. Use a name such as utf-8, utf-16 or cp1252."
        ) from None
    return name


def detect_encoding(data: bytes, *, complete: bool = True) -> str:
    """Name the encoding of a file from its bytes, or from its first ones if not `complete`."""
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    # In UTF-16 every ASCII character has one zero byte, always on the same side.
    even, odd = data[0::2].count(0), data[1::2].count(0)
    if abs(even - odd) > len(data) / 8:
        return "utf-16-be" if even > odd else "utf-16-le"
    try:
        codecs.getincrementaldecoder("utf-8")().decode(data, final=complete)
    except UnicodeDecodeError:
        return WINDOWS_CODE_PAGE
    return "utf-8"


def decode(data: bytes, encoding: str | None = None) -> str:
    """Return the text of a file, without its byte-order mark. Line ends stay as they are.

    Without `encoding`, the mark decides; failing that UTF-16, UTF-8 and Windows-1252 are tried
    in turn. Every Windows code page agrees with the last on digits, punctuation and a to z.
    """
    chosen = text_encoding(encoding) if encoding else detect_encoding(data)
    # Other code pages use the five bytes that Windows-1252 leaves out.
    lenient = not encoding and chosen == WINDOWS_CODE_PAGE
    try:
        text = data.decode(chosen, errors="replace" if lenient else "strict")
    except UnicodeError as error:
        before = data[: getattr(error, "start", 0)]
        line = before.count(b"\n") + 1
        raise InputError(f"Line {line} is not valid {chosen}. Save the file as UTF-8.") from None
    return text.lstrip(BYTE_ORDER_MARK)
