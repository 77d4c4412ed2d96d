"""What Ctrl-C does to a command. That depends on what there is to lose.

- While it starts, reads or checks, there is nothing, and Ctrl-C ends the process at once: `quit_on_ctrl_c`.
- While it searches or draws, Ctrl-C raises KeyboardInterrupt, so that what is done can be kept: `interruptible`.
- While it saves what it has found, Ctrl-C waits: `uninterrupted`.

An exception would be no good at the start: raised inside an import, it is often printed, swallowed, or turned into an
ImportError. This module is loaded before Ctrl-C is taken care of, so it imports next to nothing.
"""

import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

# What a shell reports for a command that SIGINT has ended: 128 + 2.
INTERRUPTED = 130
# Seconds after which a lost Ctrl-C is sent again. The finaliser that swallowed it has ended by then.
_RESEND_DELAY = 0.01


def quit_on_ctrl_c() -> None:
    """From now on, Ctrl-C ends the process. Only the `peakgain` program calls this, since the process is its own."""
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:  # a background job goes on ignoring it
        signal.signal(signal.SIGINT, _quit)
        sys.unraisablehook = _resend_lost_interrupt


def _quit(*_: object) -> None:
    os._exit(INTERRUPTED)


def _resend_lost_interrupt(lost: "sys.UnraisableHookArgs") -> None:
    """Python prints and drops an exception that is raised inside a finaliser, and Matplotlib runs many of those."""
    if issubclass(lost.exc_type, KeyboardInterrupt):
        threading.Timer(_RESEND_DELAY, signal.raise_signal, [signal.SIGINT]).start()
    else:
        sys.__unraisablehook__(lost)


@contextmanager
def interruptible() -> Iterator[None]:
    """Inside, Ctrl-C raises KeyboardInterrupt. If a library turns that into another error, it is turned back."""
    was_pressed = False

    def interrupt(*_: object) -> None:
        nonlocal was_pressed
        was_pressed = True
        raise KeyboardInterrupt

    outer = signal.getsignal(signal.SIGINT)
    try:
        with _handled_by(interrupt):
            if isinstance(outer, _Postponer):
                outer.raise_if_pressed()
            yield
    except Exception as error:
        if was_pressed:
            raise KeyboardInterrupt from error
        raise


@contextmanager
def uninterrupted() -> Iterator[None]:
    """Inside, Ctrl-C waits until the block ends or an interruptible one begins. A second Ctrl-C does not wait."""
    postponer = _Postponer()
    with _handled_by(postponer):
        yield
    postponer.raise_if_pressed()


class _Postponer:
    """A handler of SIGINT that only takes note of it."""

    was_pressed = False

    def __call__(self, *_: object) -> None:
        self.raise_if_pressed()
        self.was_pressed = True

    def raise_if_pressed(self) -> None:
        if self.was_pressed:
            raise KeyboardInterrupt


@contextmanager
def _handled_by(handler: Callable[..., None]) -> Iterator[None]:
    """Handle SIGINT inside the block, unless it is ignored, or a program that calls `main` has its own handler."""
    current = signal.getsignal(signal.SIGINT)
    is_ours = current is signal.default_int_handler or getattr(current, "__module__", None) == __name__
    if not is_ours or threading.current_thread() is not threading.main_thread():
        yield
        return
    signal.signal(signal.SIGINT, handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, current)
