import json
from typing import NamedTuple

import pytest

from peakgain.runs.cli.main import main


class Outcome(NamedTuple):
    code: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out, parse_constant=pytest.fail)


@pytest.fixture
def command(capfd, monkeypatch, tmp_path):
    """Runs `peakgain ...` in an empty folder."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("COLUMNS", "200")
    monkeypatch.delenv("PEAKGAIN_DEBUG", raising=False)

    def run(*arguments):
        capfd.readouterr()
        code = main(list(map(str, arguments)))
        return Outcome(code, *capfd.readouterr())

    return run
