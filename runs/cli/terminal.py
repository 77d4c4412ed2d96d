"""Writing to standard output and standard error, whatever state they are in, and the exit codes.

A stream may be closed, its reader may leave early as `head` does, or its encoding may lack ≤ and ∞. None of that
stops a command or changes its exit code, and the streams themselves are never reconfigured.
"""

import errno
import io
import os
import sys
import threading
import unicodedata
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, redirect_stdout, suppress
from enum import IntEnum
from typing import TYPE_CHECKING, Any, TextIO

from peakgain.runs.cli.interrupts import INTERRUPTED
from peakgain.runs.files.output import json_text

if TYPE_CHECKING:
    from rich.console import Console, RenderableType

# The file descriptors of standard output and standard error.
_STDOUT = 1
_STDERR = 2
# What a write fails with when nobody is reading. Windows reports a broken pipe as EINVAL.
_NO_READER = (errno.EPIPE, errno.EBADF, errno.EINVAL)
_ASCII_SIGNS = {
    "≤": "<=",
    "≥": ">=",
    "≠": "!=",
    "≈": "~",
    "∞": "inf",
    "−": "-",
    "–": "-",
    "±": "+/-",
    "·": "*",
    "×": "x",
    "→": "->",
    "‖": "||",
    "′": "'",
    "²": "^2",
    "√": "sqrt",
    "°": " deg",
    "λ": "lambda",  # Unicode spells it "lamda"
}


class Exit(IntEnum):
    MET = 0
    NOT_MET = 1
    BAD_INPUT = 2
    FAULT = 3
    INTERRUPTED = INTERRUPTED


def console(stream: TextIO) -> "Console":
    """A console on which a user's text is never read as markup."""
    from rich.console import Console

    return Console(file=stream, markup=False, emoji=False, highlight=False)


def printable(text: str) -> str:
    """Text as standard output will show it, with any control characters spelt out. Tables are measured on this."""
    return _encodable(_without_controls(text), sys.stdout)


def tell(message: str, style: str | None = None) -> None:
    """Write a message to standard error, unbroken so that a path in it can be copied."""
    if is_open(sys.stderr):
        with suppress(OSError):  # there is nowhere left to complain
            _write(_rendered(_without_controls(message), style, sys.stderr, soft_wrap=True), sys.stderr)


def show(part: "RenderableType", style: str | None = None, *, least_width: int = 0) -> None:
    """Write text or a table to standard output, with no padding at the ends of its lines."""
    if is_open(sys.stdout):
        lines = _rendered(part, style, sys.stdout, least_width=least_width).splitlines()
        write("".join(line.rstrip().replace("\N{NO-BREAK SPACE}", " ") + "\n" for line in lines))


def _rendered(
    part: "RenderableType", style: str | None, stream: TextIO, *, least_width: int = 0, soft_wrap: bool = False
) -> str:
    """The part as text, in the width and the colours that suit the stream.

    Rich is not let near the stream itself, since it answers a broken pipe by ending the process.
    """
    target = console(stream)
    target.width = max(target.width, least_width)
    target.file = buffer = io.StringIO()
    target.print(part, style=style, soft_wrap=soft_wrap)
    return buffer.getvalue()


def print_json(document: Any) -> None:
    write(json_text(document) + "\n")


def write(text: str) -> None:
    """Write text to standard output."""
    _write(text, sys.stdout)


def write_utf8(text: str) -> None:
    """Write a file's content to standard output in UTF-8, whatever the terminal's encoding."""
    if not hasattr(sys.stdout, "buffer"):
        write(text)
    elif is_open(sys.stdout):
        with _reader_may_leave():
            sys.stdout.flush()
            sys.stdout.buffer.write(text.encode())
            sys.stdout.buffer.flush()


def is_open(stream: TextIO | None) -> bool:
    return stream is not None and not getattr(stream, "closed", False)


def _write(text: str, stream: TextIO) -> None:
    if is_open(stream):
        with _reader_may_leave():
            stream.write(_encodable(text, stream))
            stream.flush()


@contextmanager
def _reader_may_leave() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        if error.errno not in _NO_READER:
            raise


def _without_controls(text: str) -> str:
    return "".join(char if char.isprintable() or char in "\n\N{NO-BREAK SPACE}" else repr(char)[1:-1] for char in text)


def _encodable(text: str, stream: TextIO | None) -> str:
    """The text with each character that the stream's encoding lacks spelt in ASCII."""
    if text.isascii():
        return text
    encoding = getattr(stream, "encoding", None) or "utf-8"
    return "".join(char if char.encode(encoding, "ignore") else _spelt(char) for char in text)


def _spelt(char: str) -> str:
    r"""≤ becomes <=, φ becomes phi, é becomes e, and what has no spelling becomes an escape such as \u4f4d."""
    if char in _ASCII_SIGNS:
        return _ASCII_SIGNS[char]
    words = unicodedata.name(char, "").split()
    if words[:1] == ["GREEK"] and len(words) == 4:  # such as GREEK SMALL LETTER PHI
        return words[-1].lower() if char.islower() else words[-1].capitalize()
    bare = "".join(part for part in unicodedata.normalize("NFKD", char) if not unicodedata.combining(part))
    return bare if bare and bare.isascii() else char.encode("ascii", "backslashreplace").decode()


@contextmanager
def stdout_reserved() -> Iterator[None]:
    """Send to standard error whatever Python, a C library or a worker prints meanwhile, so that --json stays JSON.

    The streams belong to the whole process. Only the main thread diverts them, so two commands never overlap in it.
    """
    with ExitStack() as stack:
        if threading.current_thread() is threading.main_thread():
            write("")  # what is still in the buffer belongs to standard output
            with suppress(OSError):  # one of the two descriptors is closed
                saved = os.dup(_STDOUT)
                stack.callback(_restore_stdout, saved)
                os.dup2(_STDERR, _STDOUT)
            stack.enter_context(redirect_stdout(sys.stderr))
        yield


def _restore_stdout(saved: int) -> None:
    import ctypes

    with suppress(OSError, TypeError):  # C buffers its own output; Windows has no such handle on its library
        ctypes.CDLL(None).fflush(None)
    os.dup2(saved, _STDOUT)
    os.close(saved)
