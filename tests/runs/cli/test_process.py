"""The commands as a process: its signals, its streams, and what it loads and leaves as it was."""

import io
import json
import os
import signal
import subprocess
import sys
import textwrap
import warnings
from pathlib import Path

import matplotlib
import numpy as np
import pytest

from peakgain.runs.cli.main import main
from tests.runs.problems import LURE, edited, saved

PROGRAM = [sys.executable, "-m", "peakgain"]
CHINESE = edited(LURE, "w = 1", '"扰动" = 1', '"w"', '"扰动"')
posix_only = pytest.mark.skipif(os.name != "posix", reason="It needs POSIX's signals and descriptors.")


def interrupted_at_import(module, folder, *arguments):
    """Runs the program, and presses Ctrl-C just as it first imports this module."""
    script = f"""
        import signal, sys
        signal.signal(signal.SIGINT, signal.default_int_handler)  # the tests may run as a background job

        def press(event, details):
            if event == "import" and details[0] == {module!r}:
                signal.raise_signal(signal.SIGINT)

        sys.addaudithook(press)
        from peakgain.runs.cli.main import program
        program()
    """
    command = [sys.executable, "-c", textwrap.dedent(script), *map(str, arguments)]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=120)


@posix_only
@pytest.mark.parametrize("module", ["typer", "numpy", "casadi"])
def test_ctrl_c_during_start_up_ends_the_command_in_silence(tmp_path, module):
    ended = interrupted_at_import(module, tmp_path, "run", "double-scroll")
    assert (ended.returncode, ended.stdout, ended.stderr) == (130, "", "")


@posix_only
def test_ctrl_c_while_the_plots_are_drawn_keeps_the_result_and_its_report(tmp_path):
    ended = interrupted_at_import("matplotlib.figure", tmp_path, "run", saved(tmp_path, LURE), "-o", "out")
    assert (ended.returncode, "Traceback" in ended.stderr) == (130, False)
    assert json.loads((tmp_path / "out/result.json").read_text())["certificate"]["kind"] == "l2"
    assert "L2-stable" in (tmp_path / "out/report.html").read_text("utf-8")


def test_a_second_ctrl_c_does_not_wait_for_the_saving(command, monkeypatch):
    def press_twice(*_):
        signal.raise_signal(signal.SIGINT)
        presses.append("the first has waited")
        signal.raise_signal(signal.SIGINT)
        presses.append("the second has waited")

    presses, before = [], signal.signal(signal.SIGINT, signal.default_int_handler)
    monkeypatch.setattr("peakgain.runs.cli.run.save_result", press_twice)
    try:
        assert (command("run", saved(".", LURE)).code, presses) == (130, ["the first has waited"])
    finally:
        signal.signal(signal.SIGINT, before)


@posix_only
def test_a_closed_standard_output_costs_nothing(tmp_path):
    command = [*PROGRAM, "run", saved(tmp_path, LURE), "-o", tmp_path, "--no-plots", "--quiet"]
    ended = subprocess.run(command, stderr=subprocess.PIPE, preexec_fn=lambda: os.close(1), timeout=120)
    assert (ended.returncode, ended.stderr) == (0, b"")
    assert json.loads((tmp_path / "result.json").read_text())["status"] == "solved"


@pytest.mark.parametrize("arguments", [["example"], ["example", "qp"], ["--help"]])
def test_a_reader_that_leaves_early_changes_no_exit_code(arguments):
    reader, writer = os.pipe()
    os.close(reader)
    ended = subprocess.run([*PROGRAM, *arguments], stdout=writer, stderr=subprocess.PIPE, timeout=120)
    os.close(writer)
    assert (ended.returncode, ended.stderr) == (0, b"")


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["run", "chua", "--no-plots"], "|q| <= "),
        (["run", "problem.toml", "--no-plots"], r"from \u6270\u52a8 to q"),
        (["example"], "double-scroll"),
        (["run", "--help"], "--solver"),
    ],
)
@pytest.mark.parametrize("encoding", ["cp1252", "ascii"])
def test_signs_that_the_terminal_lacks_are_spelt_out(monkeypatch, tmp_path, encoding, arguments, words):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("COLUMNS", "200")
    saved(".", CHINESE)
    monkeypatch.setattr(sys, "stdout", terminal := io.TextIOWrapper(io.BytesIO(), encoding))
    assert main(arguments) == 0
    terminal.flush()
    text = terminal.buffer.getvalue().decode(encoding)
    assert (words in text, "?" in text) == (True, False)
    assert (sys.stdout, terminal.encoding, terminal.errors) == (terminal, encoding, "strict")


def test_a_run_with_chinese_names_draws_in_silence_and_changes_no_setting(command):
    def settings():
        streams = sys.stdout, sys.stderr, sys.excepthook, sys.unraisablehook, signal.getsignal(signal.SIGINT)
        return dict(matplotlib.rcParams.copy()), np.geterr(), np.get_printoptions(), dict(os.environ), streams

    with matplotlib.rc_context({"lines.linewidth": 7}), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        before = settings()
        outcome = command("run", saved(".", CHINESE), "-o", "out", "--quiet")
        assert settings() == before
    assert (outcome.code, outcome.err) == (0, "")
    assert [str(each.message) for each in caught if each.category is UserWarning] == []
    assert "扰动" in outcome.out
    assert Path("out/responses.png").exists()


@pytest.mark.parametrize(
    ("statement", "unwanted"),
    [
        ("import peakgain", {"numpy"}),
        ("main(['--help'])", {"numpy"}),
        ("main(['example'])", {"numpy"}),
        ("main(['run', 'chua', '--no-plots'])", {"matplotlib", "dask", "control", "numba"}),
    ],
)
def test_a_command_loads_only_what_it_needs(tmp_path, statement, unwanted):
    script = f"import sys; from peakgain.runs.cli.main import main; {statement}; print(); print(*sys.modules)"
    ended = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True, check=True)
    assert unwanted & set(ended.stdout.splitlines()[-1].split()) == set()
