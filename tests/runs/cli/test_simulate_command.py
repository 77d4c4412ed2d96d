import csv
import math
from pathlib import Path

import pytest

PROBLEM = """
[plant]
A = 1
B = {{ p = 1, w = 1, u = 1 }}
C = {{ q = 1, y = 1, "=z" = 2 }}

[controller]
D = -3

[nonlinearity]
{law}
"""


@pytest.fixture
def result(command):
    Path("loop.toml").write_text(PROBLEM.format(law='kind = "dead-zone"\nwidth = 100'))
    assert command("run", "loop.toml", "--out", "out", "--no-plots").code == 0
    return "out"


def test_each_run_is_written_as_a_table_and_drawn(command, result):
    """Inside the dead zone, dq/dt = −2q + 4."""
    run = command(
        "simulate", result, "--initial", 1, "--initial", "[-3]", "--disturbance", "w=4", "--until", 1, "--json"
    )
    ends = [2 - math.exp(-2), 2 - 5 * math.exp(-2)]
    assert (run.code, [each["final_state"][0] for each in run.json["runs"]]) == (0, pytest.approx(ends))
    rows = list(csv.DictReader(Path("out/simulation.csv").read_text().splitlines()))
    assert [float(rows[-1][name]) for name in ("run", "t", "q", "'=z", "u")] == pytest.approx(
        [2, 1, ends[1], 2 * ends[1], -3 * ends[1]]
    )
    assert all(Path("out", name).read_bytes().startswith(b"\x89PNG") for name in ("simulation.png", "phase.png"))


def test_divergence_is_reported_and_exits_1(command, result):
    run = command("simulate", result, "--open-loop")
    assert (run.code, "diverged" in run.out) == (1, True)
    assert command("simulate", result, "--switch-on", 2, "--until", 9, "--no-plots").code == 0
    assert not Path("out/phase.png").exists()
    assert Path("out/earlier/simulation-1.csv").exists()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--initial", "1 2"], "initial has 2 entries"),
        (["--initial", "one"], "--initial"),
        (["--disturbance", "w=__import__('os')"], "Unknown function"),
        (["--disturbance", "w=1", "--disturbance", "w=2"], "once"),
        (["--point", 2], "--point is 2"),
    ],
)
def test_bad_options_exit_2_and_write_nothing(command, result, options, message):
    run = command("simulate", result, *options)
    assert (run.code, message in run.err) == (2, True)
    assert not Path("out/simulation.csv").exists()


@pytest.mark.parametrize(
    ("law", "sector"),
    [
        ('kind = "Saturation"\nlimit = 2', [0, 1]),
        ('kind = "positive-part"', [0, 1]),
        ('phi = "0.5*sin(t)*q"', [-0.5, 0.5]),
        ('kind = "friction"\nspeed = 1\ncoulomb = 1\nstribeck = 0\ndecay = 0\nsmoothing = 1e3', [0, 1e-3]),
    ],
)
def test_a_file_names_each_built_in_law(command, law, sector):
    Path("loop.toml").write_text(PROBLEM.format(law=law))
    run = command("run", "loop.toml", "--out", "out", "--json")
    (center,), (radius,) = run.json["certificate"]["witness"].values()
    assert [center - radius, center + radius] == pytest.approx(sector, abs=1e-5)
    assert Path("out/sectors.png").exists()
