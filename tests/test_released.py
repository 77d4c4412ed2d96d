"""What release 0.1 wrote still opens, and its manual's examples still run. The fixtures are never edited."""

import json
from pathlib import Path

import pytest

import peakgain as pg
from peakgain.runs.cli.main import main
from tests.manual import run_page

RELEASED = Path(__file__).parent / "fixtures" / "released-0.1"


@pytest.mark.parametrize("folder", sorted((RELEASED / "results").iterdir()), ids=lambda folder: folder.name)
def test_a_stored_result_is_verified_and_its_problem_loads(folder, capfd):
    stored = json.loads((folder / "result.json").read_text(encoding="utf-8"))
    code = main(["verify", str(folder), "--json"])
    assert json.loads(capfd.readouterr().out)["differences"] == []
    assert code == (0 if stored["status"] == "solved" else 1)
    assert pg.load(folder / "problem.toml").plants


@pytest.mark.parametrize("page", sorted((RELEASED / "manual").iterdir()), ids=lambda page: page.name)
def test_the_released_manual_runs_unchanged(page, tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    run_page(page, capfd)
