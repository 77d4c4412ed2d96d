import codecs
import errno
import json
import os
import signal
from pathlib import Path

import casadi as ca
import numpy as np
import pytest

from peakgain.runs.files.output import claimed
from peakgain.runs.study import Study
from peakgain.solvers import multistart
from peakgain.solvers.backends import Backend
from tests.runs.problems import LAG, LURE, edited, saved

RESULT = Path("out/problem/result.json")
TUNED_LURE = edited(
    LURE, "D = -3", 'structure = "gain"\nbounds.D = [-9, -3]\n[minimize]\nnorm = "hinf"\nfrom = "w"\nto = "u"'
)


@pytest.fixture
def run(command):
    return lambda text, *options: command("run", saved(".", text), "--no-plots", *options)


def fill_disk(monkeypatch, *, after):
    """So many files more can be written."""
    room = iter(range(after))

    def fsync(_):
        if next(room, None) is None:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(os, "fsync", fsync)


def after_each_start(monkeypatch, act):
    attempt = multistart.attempt_with_growth
    monkeypatch.setattr(multistart, "attempt_with_growth", lambda *arguments: (attempt(*arguments), act())[0])


def test_a_full_disk_keeps_the_earlier_result_and_prints_the_new_one(run, monkeypatch):
    run(LURE)
    earlier = RESULT.read_bytes()
    fill_disk(monkeypatch, after=1)
    outcome = run(edited(LURE, "D = -3", "D = -4"))
    assert (outcome.code, outcome.json["controller"]["D"], RESULT.read_bytes()) == (3, [[-4]], earlier)
    assert "No space left" in outcome.err
    assert not list(Path("out").rglob("*.part"))


def test_a_disk_that_fills_at_the_report_keeps_the_result(run, command, monkeypatch):
    fill_disk(monkeypatch, after=2)
    outcome = run(LURE)
    assert (outcome.code, command("verify", RESULT).code) == (3, 0)
    assert "The result itself is saved" in outcome.err


@pytest.mark.parametrize("obstacle", ["file", "full disk"])
def test_an_unwritable_folder_is_found_before_the_solve(run, monkeypatch, obstacle):
    monkeypatch.setattr(Study, "solve", lambda *_, **__: pytest.fail("It has begun to solve."))
    Path("out").touch() if obstacle == "file" else fill_disk(monkeypatch, after=0)
    outcome = run(LAG)
    assert outcome.code == 3
    assert "cannot be written" in outcome.err
    assert "--out" in outcome.err


def test_a_second_run_stays_out_of_a_folder_in_use_and_a_later_one_keeps_what_was_there(run):
    run(LURE)
    earlier, other = RESULT.read_bytes(), edited(LURE, "D = -3", "D = -4")
    with claimed(RESULT.parent):
        outcome = run(other)
    assert (outcome.code, RESULT.read_bytes()) == (3, earlier)
    assert "Another run" in outcome.err
    assert run(other).code == 0
    assert (RESULT.parent / "earlier" / "result-1.json").read_bytes() == earlier != RESULT.read_bytes()


SWEPT = edited(LURE, "max = 0.3", 'max = "most"\n[sweep]\nmost = [0.3, 0.4]')


def test_a_table_that_a_spreadsheet_holds_open_leaves_the_earlier_output_whole(command, monkeypatch):
    def contents():
        return {path.name: path.read_bytes() for path in RESULT.parent.iterdir() if path.is_file()}

    def replace_as_on_windows(source, target):
        if Path(target).name == "front.csv":
            raise PermissionError(errno.EACCES, "Access is denied")
        return replace(source, target)

    command("run", saved(".", SWEPT), "--workers", 1)
    earlier, replace = contents(), Path.replace
    assert {"result.json", "report.html", "front.csv", "front.png"} <= earlier.keys()
    monkeypatch.setattr(Path, "replace", replace_as_on_windows)
    outcome = command("run", saved(".", edited(SWEPT, "D = -3", "D = -4")), "--workers", 1, "--no-plots")
    assert (outcome.code, "close it there" in outcome.err) == (3, True)
    later = contents()
    assert json.loads(later.pop("new-result.json"))["front"][0]["controller"]["D"] == [[-4]]
    assert later == earlier


@pytest.mark.parametrize(("name", "start"), [("most", b"most,"), ("größe", codecs.BOM_UTF8 + "größe,".encode())])
def test_a_table_has_the_byte_order_mark_that_a_spreadsheet_needs_to_read_it(run, name, start):
    assert run(SWEPT.replace("most =", '"most" =').replace("most", name), "--workers", 1).code == 0
    assert (RESULT.parent / "front.csv").read_bytes().startswith(start)


@pytest.mark.parametrize("refusal", [errno.ENOSYS, errno.ENOLCK])
def test_a_file_system_without_locks_or_links_can_be_written_to(run, monkeypatch, refusal):
    def refuse(*_):
        raise OSError(refusal, os.strerror(refusal))

    monkeypatch.setattr(pytest.importorskip("fcntl"), "flock", refuse)
    monkeypatch.setattr(os, "link", refuse)
    assert [run(LURE).code, run(LURE).code] == [0, 0]


def test_ctrl_c_saves_the_best_so_far(run, command, monkeypatch):
    after_each_start(monkeypatch, lambda: signal.raise_signal(signal.SIGINT))
    outcome = run(TUNED_LURE, "--json", "--starts", 60, "--workers", 1)
    result = json.loads(RESULT.read_text())
    assert (outcome.code, result["solver"]["stopped_by"]) == (130, "interrupt")
    assert result["solver"]["starts"] < 60
    assert (result["status"], result["certificate"]["kind"]) == ("solved", "none")
    assert command("verify", RESULT, "--json").json["verified"]


def test_ctrl_c_during_the_proof_keeps_the_controller(run, monkeypatch):
    monkeypatch.setattr("peakgain.runs.engine.tuning.certify", lambda *_: signal.raise_signal(signal.SIGINT))
    outcome = run(TUNED_LURE, "--json", "--starts", 1)
    assert (outcome.code, outcome.json["status"], outcome.json["certificate"]["kind"]) == (130, "solved", "none")


def test_a_nan_from_the_solver_never_reaches_the_result(run, command, monkeypatch):
    calls = []

    def broken(**arguments):
        calls.append(arguments)
        return dict.fromkeys(("x", "lam_x", "lam_g"), ca.DM(np.full(len(arguments["x0"]), np.nan))) | {"f": 0}

    broken.stats = dict
    monkeypatch.setattr(Backend, "built", lambda *_: broken)
    result = run(LAG, "--json").json
    assert calls
    assert result["objective"] == pytest.approx(1 / (1 - result["controller"]["D"][0][0]))
    assert command("verify", RESULT, "--json").json["verified"]


def test_what_a_c_library_prints_stays_out_of_the_json(run, monkeypatch):
    after_each_start(monkeypatch, lambda: os.write(1, b"a banner\n"))
    outcome = run(LAG, "--json", "--starts", 1)
    assert outcome.json["status"] == "solved"
    assert "a banner" in outcome.err


def test_an_unforeseen_fault_exits_3_with_no_traceback(run, monkeypatch):
    monkeypatch.setattr(Study, "solve", lambda *_, **__: 1 / 0)
    outcome = run(LAG)
    assert (outcome.code, outcome.err.count("\n")) == (3, 1)
    assert "ZeroDivisionError" in outcome.err
