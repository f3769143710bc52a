"""A trace's bytes as numbered lines, whatever its compression, encoding and line ends."""

import bz2
import codecs
import gzip
import io
import lzma
import zlib
from collections.abc import Iterator
from typing import IO, Any, NamedTuple

from mlcblk.errors import OptionError

MAX_LINE = 1 << 16  # characters
_CHUNK = 1 << 16  # characters read at once; no more than MAX_LINE, so one check covers all lines
_HEAD = 512  # bytes that tell what a stream is
_UNPACKERS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}
_ENCODINGS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_NOT_TEXT = {  # by offset and signature
    (257, b"ustar"): "a tar archive; pipe one file of it in with `tar -xOf`",
    (0, b"PK\x03\x04"): "a zip archive or a spreadsheet; unpack it, or save it as CSV",
    (0, b"\x28\xb5\x2f\xfd"): "compressed with zstd; pipe it in with `zstd -dc`",
    (0, b"\x07\x74\x61\x65"): "blktrace's binary output; pipe it in with `blkparse -i`",
}


class TraceError(OptionError):
    """A trace that cannot be replayed. `Trace` puts the trace's name before the message."""


class Chunk(NamedTuple):
    first: int  # the number of its first line, from 1
    lines: list[str]


def bad_line(number: int, problem: str, remedy: str = "correct or remove the line") -> TraceError:
    return TraceError(f"line {number}: {problem}; {remedy}")


def quoted(text: str) -> str:
    """Enough of a user's text to find it by."""
    text = text.strip()
    return repr(text if len(text) <= 60 else text[:57] + "...")


def chunks(stream: IO[bytes]) -> Iterator[Chunk]:
    first, rest = 1, ""
    try:
        decoded = _decoded(stream)
        while text := decoded.read(_CHUNK):
            # Files that were joined have a mark within them; DOS ends a file with Ctrl-Z.
            text = rest + text.replace("\ufeff", "").replace("\x1a", "")
            if (at := text.find("\0")) >= 0:
                number = first + text.count("\n", 0, at)
                raise bad_line(number, "this is binary data", "give a trace in a text format")
            lines = text.split("\n")
            if len(lines[0]) > MAX_LINE:
                raise bad_line(
                    first, f"it is over {MAX_LINE:,} characters", "give a request a line"
                )
            rest = lines.pop()
            if lines:
                yield Chunk(first, lines)
                first += len(lines)
    except (EOFError, OSError, UnicodeError, lzma.LZMAError, zlib.error) as error:
        cause = getattr(error, "strerror", None) or error
        raise TraceError(f"cannot read past line {first - 1} ({cause}); get a whole copy") from None
    if rest:
        yield Chunk(first, [rest])


def _decoded(stream: IO[bytes]) -> io.TextIOWrapper:
    head, stream = _peek(stream)
    for signature, unpack in _UNPACKERS.items():
        if head.startswith(signature):
            head, stream = _peek(unpack(stream))
            break
    for (offset, signature), what in _NOT_TEXT.items():
        if head.startswith(signature, offset):
            raise TraceError(f"this is {what}")
    encoding = _encoding(head)
    # What is not UTF-8 can only be a title or a name, so its code page does not matter.
    return io.TextIOWrapper(stream, encoding, "backslashreplace")


def _encoding(head: bytes) -> str:
    for mark, encoding in _ENCODINGS.items():
        if head.startswith(mark):
            return encoding
    for encoding, high, low in ("utf-16-le", 1, 0), ("utf-16-be", 0, 1):
        if head[high::2].count(0) > len(head) // 4 and 0 not in head[low::2]:
            return encoding
    return "utf-8"


def _peek(stream: IO[bytes]) -> tuple[bytes, IO[bytes]]:
    """The first bytes, and a stream that still has them. A pipe's own `peek` may give just one."""
    head = b""
    while len(head) < _HEAD and (more := stream.read(_HEAD - len(head))):
        head += more
    return head, io.BufferedReader(_Rejoined(head, stream), _CHUNK)


class _Rejoined(io.RawIOBase):
    def __init__(self, head: bytes, rest: IO[bytes]) -> None:
        self._head, self._rest = io.BytesIO(head), rest

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        data = self._head.read(len(buffer)) or self._rest.read(len(buffer))
        buffer[: len(data)] = data
        return len(data)
