"""The two ways into the command line: `program` is the `peakgain` process, and `main` runs one command in any process.

Only `program` changes what belongs to the process. The rest of the package is imported inside the functions, so that
Ctrl-C is taken care of first.
"""

import atexit
import os
import signal
import sys
from collections.abc import Sequence

from peakgain.runs.cli.interrupts import INTERRUPTED, quit_on_ctrl_c


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command, by default the one in `sys.argv`, and return its exit code."""
    try:
        from peakgain.runs.cli.commands import execute

        return execute(arguments)
    except KeyboardInterrupt:
        return INTERRUPTED


def program() -> None:
    """Run the command in `sys.argv`, and end the process with its exit code."""
    quit_on_ctrl_c()
    # This runs after all other clean-up. Python drops its handlers next, and a Ctrl-C would then spoil the exit code.
    atexit.register(signal.signal, signal.SIGINT, signal.SIG_IGN)
    _fill_closed_descriptors()
    code = main()
    _flush_streams()
    if code == INTERRUPTED:
        os._exit(code)  # an abandoned job may still be inside a solver, and is not waited for
    sys.exit(code)


def _fill_closed_descriptors() -> None:
    """If standard output is closed, the next file that is opened takes its number, and gets what a solver prints."""
    descriptor = os.open(os.devnull, os.O_RDWR)
    while descriptor <= 2:  # each `open` takes the lowest free number, and 0, 1 and 2 are the standard streams
        os.set_inheritable(descriptor, True)
        descriptor = os.open(os.devnull, os.O_RDWR)
    os.close(descriptor)


def _flush_streams() -> None:
    """Drop any output that nobody reads. Python's own last flush would complain of it, and change the exit code."""
    for stream in filter(None, (sys.stdout, sys.stderr)):
        try:
            stream.flush()
        except OSError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
