"""Open a trace file, plain or gzipped, as a stream of lines."""

import gzip
import io
import stat
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import chain
from pathlib import Path

from qenvs import limits
from qenvs.errors import InputError, LimitError
from qenvs.io.encodings import BYTE_ORDER_MARK, detect_encoding

_CHUNK, _COUNTED = 2**16, 2**20
#: Enough of a gzipped file to tell one that is twice past the limit.
_SAMPLE = 2**27
_GZIP = b"\x1f\x8b"
_NOT_TEXT = {
    b"PK\x03\x04": "a zip archive or a workbook",
    b"\xd0\xcf\x11\xe0": "a workbook",
    b"\xfd7zXZ": "an xz archive",
    b"\x28\xb5\x2f\xfd": "a zstd archive",
    b"BZh9": "a bzip2 archive",
    b"PAR1": "a Parquet file",
}


@contextmanager
def open_lines(path: str, encoding: str | None) -> Iterator[tuple[Iterator[str], str]]:
    """Yield the file's lines and the name of its encoding."""
    try:
        with _open_bytes(path) as stream:
            start = stream.read(_CHUNK)
            _refuse_other_formats(start)
            encoding = encoding or detect_encoding(start, complete=len(start) < _CHUNK)
            stream.seek(0)
            # A bad byte is harmless in a job's name, and is refused later in a number.
            with io.TextIOWrapper(stream, encoding, errors="replace") as text:  # type: ignore[type-var]
                yield chain.from_iterable(_blocks(text)), encoding
    except (gzip.BadGzipFile, EOFError, zlib.error):
        raise InputError("The gzip data is damaged or cut short. Copy the file again.") from None
    except UnicodeError:
        raise InputError(f"The file is not valid {encoding}. Check --encoding.") from None
    except OSError as error:
        raise InputError(f"Cannot read the file ({error.strerror}). Check the path.") from None


def _open_bytes(name: str) -> io.BufferedIOBase:
    try:
        path = Path(name).expanduser()
        status = path.stat()
    except (ValueError, RuntimeError):
        raise InputError("This is not a valid file name. Check the path.") from None
    if not stat.S_ISREG(status.st_mode):
        raise InputError("This is a folder or a pipe. Give the path of a saved file.")
    with path.open("rb") as stream:
        zipped = stream.read(len(_GZIP)) == _GZIP
    _check_limits(path, zipped, status.st_size)
    return gzip.open(path) if zipped else path.open("rb")


def _check_limits(path: Path, zipped: bool, stored: int) -> None:
    """Before any row is read, which takes a hundred times as long as counting it.

    The size that gzip stores wraps around at 4 GiB, so a gzipped file must be unpacked to tell.
    """
    if not zipped and stored > limits.MAX_TRACE_BYTES:
        raise _too_large("holds")
    size = feeds = returns = 0
    with path.open("rb") as file, gzip.open(file) if zipped else file as stream:
        while block := stream.read(_COUNTED):
            size, feeds = size + len(block), feeds + block.count(b"\n")
            returns += 0 if feeds else block.count(b"\r")
            if size > limits.MAX_TRACE_BYTES:
                raise _too_large("holds")
            if size >= _SAMPLE and size * stored / file.tell() > 2 * limits.MAX_TRACE_BYTES:
                raise _too_large(f"unpacks, to judge by its first {size >> 20} MiB, to")
            _check_lines(max(feeds, returns))


def _check_lines(count: int) -> None:
    if count > limits.MAX_TRACE_LINES:
        raise LimitError(
            f"The file has more than the limit of {limits.MAX_TRACE_LINES:,} lines. "
            "Keep a shorter period."
        )


def _too_large(verb: str) -> LimitError:
    return LimitError(
        f"The file {verb} more than the limit of {limits.MAX_TRACE_BYTES:,} bytes of text. "
        "Keep only the arrival and size columns, or a shorter period."
    )


def _refuse_other_formats(start: bytes) -> None:
    for signature, kind in _NOT_TEXT.items():
        if start.startswith(signature):
            raise InputError(f"This is {kind}. Unpack it, or save it as CSV.")


def _blocks(text: io.TextIOBase) -> Iterator[io.StringIO]:
    """Check whole lines a block at a time, which costs far less than a line at a time."""
    line = 1
    while block := text.read(_CHUNK):
        rest = text.readline(limits.MAX_TRACE_LINE_LENGTH)
        if len(rest) == limits.MAX_TRACE_LINE_LENGTH:
            line += block.count("\n")
            raise LimitError(
                f"Line {line} is longer than the limit of {len(rest):,} characters. "
                "Write one job on each line."
            )
        block += rest
        if "\0" in block:
            line += block.count("\n", 0, block.index("\0"))
            raise InputError(
                f"Line {line} holds binary data. Save the file as text, or give its --encoding."
            )
        line += block.count("\n")
        _check_lines(line - 1)  # with mixed line ends, the count before parsing falls short
        # Files joined end to end have marks in the middle, and DOS tools end one with Ctrl-Z.
        yield io.StringIO(block.replace(BYTE_ORDER_MARK, "").replace("\x1a", ""))
