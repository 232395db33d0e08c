"""A stream of bytes as blocks of whole lines, in any encoding and with any line ends."""

import io
from collections.abc import Generator
from typing import IO, NamedTuple

import numpy as np

from qenvs import limits
from qenvs.errors import InputError, LimitError
from qenvs.io.encodings import BYTE_ORDER_MARK
from qenvs.traces.columns import Integers

_BLOCK = 2**20  # characters


class Block(NamedTuple):
    first: int  # the number of its first line, from 1
    data: bytes  # UTF-8, with a line feed after every line
    lines: int

    @classmethod
    def of(cls, first: int, data: bytes) -> "Block":
        return cls(first, data, int(np.count_nonzero(np.frombuffer(data, np.uint8) == ord("\n"))))

    def texts(self) -> list[str]:
        return self.data.decode().split("\n")[:-1]

    def numbers(self) -> Integers:
        return np.arange(self.first, self.first + self.lines)

    def after(self, line: int) -> "Block":
        """Without the lines up to the one with this number."""
        if (count := min(line - self.first + 1, self.lines)) <= 0:
            return self
        return Block(self.first + count, self.data.split(b"\n", count)[-1], self.lines - count)


def read_blocks(stream: IO[bytes], encoding: str, longest: int) -> Generator[Block, None, None]:
    # A bad byte is harmless in a job's name, and is refused later in a number.
    text, line = io.TextIOWrapper(stream, encoding, errors="replace"), 1
    try:
        while start := text.read(_BLOCK):
            rest = text.readline(longest)
            if len(rest) == longest:
                line += start.count("\n")
                raise LimitError(
                    f"Line {line} is longer than the limit of {longest:,} characters. "
                    "Write one job on each line."
                )
            whole = start + rest
            if "\0" in whole:
                line += whole.count("\n", 0, whole.index("\0"))
                raise InputError(
                    f"Line {line} holds binary data. Save the file as text, or give its --encoding."
                )
            # Files joined end to end have marks in the middle, and DOS tools end one with Ctrl-Z.
            whole = whole.replace(BYTE_ORDER_MARK, "") if not whole.isascii() else whole
            data = (whole.replace("\x1a", "") if "\x1a" in whole else whole).encode(
                errors="replace"
            )
            block = Block.of(line, data if data.endswith(b"\n") else data + b"\n")
            line += block.lines
            check_lines(line - 1)
            yield block
    except UnicodeError:
        raise InputError(f"The file is not valid {encoding}. Check --encoding.") from None
    finally:
        text.close()


def check_lines(count: int) -> None:
    if count > limits.MAX_TRACE_LINES:
        raise LimitError(
            f"The log has more than the limit of {limits.MAX_TRACE_LINES:,} lines. "
            "Keep a shorter period."
        )
