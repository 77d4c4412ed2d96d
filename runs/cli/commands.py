"""The commands, with their arguments and their help, and the exit code that each kind of error gets.

A command's work is done in the module of its name, which is imported only when it runs. So `--help` loads no
numerical library. The help is ASCII, because Typer prints it as it is, whatever the terminal's encoding.
"""

import os
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any

import typer

from peakgain.models.errors import InputError, PeakgainError, notes_to
from peakgain.runs.cli.terminal import Exit, tell, write

ProblemName = Annotated[str, typer.Argument(metavar="FILE", help="A problem file, or the name of an example.")]
ResultPath = Annotated[Path, typer.Argument(help="A result.json, or the folder that holds it.")]
Folder = Annotated[Path, typer.Option("--out", "-o", metavar="FOLDER", help="Where to write.")]
Starts = Annotated[int | None, typer.Option(min=1, metavar="N", help="The most starts to try.")]
Seed = Annotated[int | None, typer.Option(min=0, metavar="N", help="The seed of the random starts. [default: 0]")]
Seconds = Annotated[float | None, typer.Option(metavar="S", help="The time limit of each solve. [default: 60]")]
Target = Annotated[float | None, typer.Option(metavar="VALUE", help="Stop once the objective is this low.")]
Workers = Annotated[int | None, typer.Option(min=1, metavar="N", help="The number of processes. [default: all cores]")]
Scheduler = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run on the workers of this Dask scheduler.")]
Checkpoint = Annotated[
    Path | None, typer.Option(metavar="FOLDER", help="Store each finished stage here, and go on from what is stored.")
]
Plots = Annotated[bool, typer.Option(help="Draw the plots.")]
Quiet = Annotated[bool, typer.Option("--quiet", "-q", help="Show no progress.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print the result as JSON, and nothing else, on standard output.")]

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)


def execute(arguments: Sequence[str] | None) -> int:
    """Run a command, and return its exit code. An error becomes one line on standard error."""
    streams = sys.stdout, sys.stderr
    try:
        with notes_to(lambda text: tell(f"Note: {text}")):
            # Calling `app` itself would replace sys.excepthook.
            typer.main.get_command(app).main(arguments, prog_name="peakgain")
    except SystemExit as end:
        if isinstance(end.__context__, BrokenPipeError):  # the reader of the help has left, and Typer wraps the streams
            sys.stdout, sys.stderr = streams
            return Exit.MET
        return int(end.code or 0)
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


def _given(**options: Any) -> dict[str, Any]:
    """The options that the user has set."""
    return {name: value for name, value in options.items() if value is not None}


def _show_version(is_asked: bool) -> None:
    if is_asked:
        from importlib.metadata import version

        write(f"peakgain {version('peakgain')}\n")
        raise typer.Exit


@app.callback(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110})
def _options(
    _: Annotated[bool, typer.Option("--version", callback=_show_version, help="Show the version and exit.")] = False,
) -> None:
    """Tune structured controllers against peak-gain and H-infinity goals, and prove the non-linear loop stable.

    Start with: peakgain run double-scroll
    """


@app.command()
def run(
    file: ProblemName,
    out: Annotated[
        Path | None, typer.Option("--out", "-o", metavar="FOLDER", help="Where to write. [default: out/NAME]")
    ] = None,
    solver: Annotated[str | None, typer.Option(metavar="NAME", help="The solver. [default: ipopt]")] = None,
    starts: Starts = None,
    seed: Seed = None,
    seconds: Seconds = None,
    target: Target = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    checkpoint: Checkpoint = None,
    plots: Plots = True,
    quiet: Quiet = False,
    as_json: AsJson = False,
) -> None:
    """Tune, evaluate, certify or sweep, as a problem file asks. Options override its [solver] table."""
    from peakgain.runs.cli.run import run_problem

    settings = _given(name=solver, starts=starts, seed=seed, seconds=seconds, target=target, workers=workers)
    where = _given(scheduler=scheduler, checkpoint=checkpoint)
    raise typer.Exit(run_problem(file, out, settings, where, plots=plots, quiet=quiet, as_json=as_json))


@app.command()
def verify(result: ResultPath, as_json: AsJson = False) -> None:
    """Recompute the norms and the certificate in a result, with no tuning."""
    from peakgain.runs.cli.verify import verify_file

    raise typer.Exit(verify_file(result, as_json=as_json))


@app.command()
def simulate(
    result: ResultPath,
    initial: Annotated[
        list[str] | None,
        typer.Option(metavar="X", help='The state at t = 0, as "1, 0, 0" or "x=1". Repeat for several runs.'),
    ] = None,
    disturbance: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME=F", help='An input as a formula in t, as "w=sin(2*t)". Part its channels by ";".'),
    ] = None,
    until: Annotated[float | None, typer.Option(metavar="T", help="The end. [default: from the loop's poles]")] = None,
    switch_on: Annotated[float, typer.Option(metavar="T", help="When the controller is switched on.")] = 0.0,
    open_loop: Annotated[bool, typer.Option("--open-loop", help="Leave the controller out.")] = False,
    history: Annotated[str | None, typer.Option(metavar="V", help="What fills the plant's delays at t = 0.")] = None,
    points: Annotated[int | None, typer.Option(metavar="N", help="The times to record. [default: 4001]")] = None,
    point: Annotated[int | None, typer.Option(min=1, metavar="N", help="Which point of a front, from 1.")] = None,
    out: Annotated[
        Path | None, typer.Option("--out", "-o", metavar="FOLDER", help="Where to write. [default: beside the result]")
    ] = None,
    plots: Plots = True,
    as_json: AsJson = False,
) -> None:
    """Simulate a result's non-linear closed loop, and write a CSV file and plots."""
    from peakgain.runs.cli.simulate import Scenario, simulate_file

    scenario = Scenario(initial or [], disturbance or [], history, until, switch_on, points, open_loop)
    raise typer.Exit(simulate_file(result, point, scenario, out, plots=plots, as_json=as_json))


@app.command()
def compare(
    files: Annotated[list[str], typer.Argument(metavar="FILE...", help="Problem files, or the names of examples.")],
    solvers: Annotated[
        str | None, typer.Option(metavar="A,B,...", help="The solvers. [default: the standard six]")
    ] = None,
    option: Annotated[
        list[str] | None, typer.Option(metavar="SOLVER.KEY=VALUE", help="A solver's own option. It can be repeated.")
    ] = None,
    at: Annotated[
        list[str] | None, typer.Option(metavar="NAME=VALUE", help="A point of [sweep]. [default: the middle one]")
    ] = None,
    out: Folder = Path("out", "compare"),
    starts: Starts = None,
    seed: Seed = None,
    seconds: Seconds = None,
    target: Target = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    checkpoint: Checkpoint = None,
    plots: Plots = True,
    quiet: Quiet = False,
    as_json: AsJson = False,
) -> None:
    """Run several solvers on each problem from the same starts."""
    from peakgain.runs.cli.compare import compare_files, read_request

    settings = _given(starts=starts, seed=seed, seconds=seconds, target=target, workers=workers)
    request = read_request(files, settings, solvers, option or [], at or [])
    where = _given(scheduler=scheduler, checkpoint=checkpoint)
    raise typer.Exit(compare_files(request, out, where, plots=plots, quiet=quiet, as_json=as_json))


@app.command()
def norm(
    file: Annotated[Path, typer.Argument(help="A, B, C, D or num, den, and dt if discrete: TOML, JSON, .mat or .npz.")],
    tolerance: Annotated[
        float | None, typer.Option(help="The relative gap between each norm's bounds. [default: 1e-8]")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Compute the peak gain and the H-infinity norm of a system, each between bounds."""
    from peakgain.runs.cli.norm import print_norms

    raise typer.Exit(print_norms(file, _given(tolerance=tolerance), as_json=as_json))


@app.command()
def example(
    name: Annotated[str | None, typer.Argument(metavar="[NAME]", help="The example to print.")] = None,
    as_json: AsJson = False,
) -> None:
    """List the examples, or print one as a problem file to edit."""
    from peakgain.runs.cli.example import list_examples, print_example

    if name is None:
        list_examples(as_json=as_json)
    else:
        print_example(name, as_json=as_json)


@app.command()
def reproduce(
    parts: Annotated[
        list[str] | None,
        typer.Argument(metavar="[PART]...", help="Any of qp, attractors, double-scroll and slipstick. [default: all]"),
    ] = None,
    out: Folder = Path("out", "paper"),
    seed: Seed = None,
    workers: Workers = None,
    quiet: Quiet = False,
    as_json: AsJson = False,
) -> None:
    """Recompute the numbers and the figures of Apkarian and Noll's paper. All of it takes some minutes."""
    from peakgain.runs.cli.reproduce import reproduce_parts

    settings = _given(seed=seed, workers=workers)
    raise typer.Exit(reproduce_parts(parts or [], out, settings, quiet=quiet, as_json=as_json))
