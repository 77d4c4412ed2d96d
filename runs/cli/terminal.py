"""What every command shares: its streams, its options and its exit codes."""

import ctypes
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout, suppress
from enum import IntEnum
from typing import Annotated, Any

import typer
from rich.console import Console, RenderableType

from peakgain.runs.files.output import json_text

_STDOUT, _STDERR = 1, 2


class Exit(IntEnum):
    MET = 0
    NOT_MET = 1
    BAD_INPUT = 2
    FAULT = 3
    INTERRUPTED = 130


AsJson = Annotated[bool, typer.Option("--json", help="Print the result as JSON, and nothing else, on standard output.")]


def console(*, stderr: bool = False) -> Console:
    """A console on which a user's text is never read as markup."""
    return Console(stderr=stderr, markup=False, emoji=False, highlight=False)


def printable(text: str) -> str:
    """A user's text, with any control characters spelt out."""
    return "".join(char if char.isprintable() or char in "\n\xa0" else repr(char)[1:-1] for char in text)


def tell(message: str, style: str | None = None) -> None:
    """A message on standard error, unbroken so that a path in it can be copied."""
    console(stderr=True).print(printable(message), style=style, soft_wrap=True)


def print_json(document: Any) -> None:
    _write(json_text(document) + "\n")


def show(part: RenderableType, style: str | None = None, *, least_width: int = 0) -> None:
    """Text or a table on standard output, with no padding at the ends of its lines."""
    out = console()
    out.width = max(out.width, least_width)
    with out.capture() as captured:
        out.print(part, style=style)
    _write("".join(line.rstrip().replace("\xa0", " ") + "\n" for line in captured.get().splitlines()))


def _write(text: str) -> None:
    """A reader that leaves early, as `head` does, changes no exit code."""
    try:
        print(text, end="", flush=True)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), _STDOUT)


@contextmanager
def stdout_reserved() -> Iterator[None]:
    """Send to standard error whatever Python, a C library or a worker prints meanwhile."""
    sys.stdout.flush()
    saved = os.dup(_STDOUT)
    os.dup2(_STDERR, _STDOUT)
    try:
        with redirect_stdout(sys.stderr):
            yield
    finally:
        with suppress(OSError, TypeError):  # C buffers its own output; Windows has no such handle on its library
            ctypes.CDLL(None).fflush(None)
        os.dup2(saved, _STDOUT)
        os.close(saved)
