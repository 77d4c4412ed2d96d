"""The `peakgain` command. Each subcommand has its own file; errors become exit codes here."""

import io
import os
import sys
from collections.abc import Sequence
from importlib.metadata import version
from typing import Annotated

import typer

from peakgain.models.errors import InputError, PeakgainError
from peakgain.runs.cli.compare import compare
from peakgain.runs.cli.example import example
from peakgain.runs.cli.norm import norm
from peakgain.runs.cli.reproduce import reproduce
from peakgain.runs.cli.run import run
from peakgain.runs.cli.simulate import simulate
from peakgain.runs.cli.terminal import Exit, tell
from peakgain.runs.cli.verify import verify

COMMANDS = (
    run,
    verify,
    simulate,
    compare,
    norm,
    example,
    reproduce,
)

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)
for command in COMMANDS:
    app.command()(command)


def _show_version(is_asked: bool) -> None:
    if is_asked:
        print(f"peakgain {version('peakgain')}")
        raise typer.Exit


@app.callback(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110})
def _options(
    _: Annotated[bool, typer.Option("--version", callback=_show_version, help="Show the version and exit.")] = False,
) -> None:
    """Tune structured controllers against peak-gain and H∞ goals, and prove the non-linear loop stable.

    Start with: peakgain run double-scroll
    """


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit code."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # a legacy code page has no ∞
            stream.reconfigure(errors="replace")
    try:
        app(arguments, prog_name="peakgain")
    except SystemExit as end:
        return int(end.code or 0)
    except KeyboardInterrupt:
        return Exit.INTERRUPTED
    except Exception as error:
        if os.environ.get("PEAKGAIN_DEBUG"):
            raise
        tell(f"Error: {_cause(error)}", "red")
        return Exit.BAD_INPUT if isinstance(error, InputError) else Exit.FAULT
    return Exit.MET


def _cause(error: Exception) -> str:
    if isinstance(error, PeakgainError | OSError):
        return str(error)
    if isinstance(error, MemoryError):
        return "The run is out of memory. Use fewer workers, or a smaller model."
    return f"peakgain has met a fault of its own ({error!r:.300}). Set PEAKGAIN_DEBUG=1 to see where, and report it."
