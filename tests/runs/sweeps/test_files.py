import csv
import json
import math
from pathlib import Path

import pytest
from scipy.optimize import brentq

import peakgain as pg
from peakgain.runs.sweeps.table import csv_text
from tests.runs.sweeps.lag import CENTERS, FILE, NOMINAL, best

MINIMIZE = FILE[FILE.index("[[minimize]]") : FILE.index("[[subject_to]]")]
SWEEP = "c = { from = -2, to = 0, points = 5 }"
# Its slope is 0 at the origin and −½ at infinity. Its true sector, about [−½, 9], is too wide for step 4.
PHI = '[nonlinearity]\nphi = ["10*tanh(2*q1)^3 - 0.5*q1^3/(1 + q1^2)"]\n'


def phi(q):
    return 10 * math.tanh(2 * q) ** 3 - 0.5 * q**3 / (1 + q**2)


def run(command, text, *options):
    Path("a.toml").write_text(text)
    return command("run", "a.toml", "--json", "--out", "out", *options)


def test_a_file_gives_a_front_a_table_and_plots(command):
    done = run(command, FILE)
    assert done.code == 0
    assert [point["parameters"]["c"] for point in done.json["front"]] == list(CENTERS)
    with open("out/front.csv", newline="") as file:
        rows = list(csv.DictReader(file))
    assert [float(row["objective"]) for row in rows] == pytest.approx([best(each) for each in CENTERS], rel=1e-3)
    assert [1 / (1 - float(row["controller.D_1_1"]) - float(row["c"])) for row in rows] == pytest.approx(
        [float(row["peak_gain_1"]) for row in rows]
    )
    assert {path.name for path in Path("out").glob("*.png")} == {"front.png", "front-impulse.png"}
    assert command("verify", "out").code == 0


def test_the_six_steps_end_in_the_front_of_best_sectors(command):
    text = FILE.replace(MINIMIZE, "").replace("max = 0.8", 'tau = "tau"')
    done = run(command, text.replace(SWEEP, "center = [-1, 0, 2.5]\ntau = [0.05, 0.1]") + PHI)
    assert (done.code, done.err.count("could not be drawn")) == (0, 0)
    front, steps = done.json["front"], done.json["steps"]
    assert [each["step"] for each in steps] == [1, 2, 3, 4, 5, 6]
    assert steps[1]["objective"] == pytest.approx(NOMINAL, rel=1e-5)
    assert (steps[3]["succeeded"], steps[5]["succeeded"]) == (False, True)
    for point in front:
        center, sector = point["parameters"]["center"], point["sector"]
        radius = 1 / best(center, (1 + point["parameters"]["tau"]) * NOMINAL)
        assert (sector["lower"], sector["upper"]) == pytest.approx((center - radius, center + radius), abs=5e-3)
        assert sector["holds_slope"] == (abs(center + 0.5) < radius) == (sector["M"] is not None)
        if sector["holds_slope"]:
            leaves = brentq(lambda q, edge=sector["upper"]: phi(q) - edge * q, 1, 10)
            assert leaves <= sector["M"] <= 1.05 * leaves
            assert sector["L"] >= max(abs(phi(q / 100 * leaves) - center * q / 100 * leaves) for q in range(101))
    assert [point["sector"]["holds_slope"] for point in front] == [True] * 4 + [False] * 2
    assert done.json["recommended"]["parameters"]["tau"] == 0.05
    assert {"front.png", "front-sectors.png", "front-impulse.png"} < {path.name for path in Path("out").iterdir()}
    assert command("verify", "out").code == 0

    for forge, complaint in (
        (lambda result: result["front"][0]["sector"].update(M=0.1), "sector.M"),
        (lambda result: result["recommended"].update(index=5), "recommended"),
    ):
        forge(forged := done.json)
        Path("forged.json").write_text(json.dumps(forged))
        checked = command("verify", "forged.json")
        assert (checked.code, complaint in checked.out) == (1, True)


def test_a_tuned_front_is_certified_point_by_point(command):
    done = run(command, FILE.replace(SWEEP, "c = [0]") + PHI, "--no-plots")
    (point,) = done.json["front"]
    assert (done.code, point["certificate"]["kind"]) == (0, "bibo")
    assert point["sector"]["radius"] == pytest.approx(1 / best(0), rel=1e-3)


def test_a_given_controller_is_certified_at_each_point(tmp_path):
    """The loop x′ = (a − 1)x + tanh(x) is stable for a < 0, and bounded for a < 1."""
    text = '[plant]\nA = [["a - 1"]]\nB.p = [[1]]\nC.q = [[1]]\n[nonlinearity]\nphi = ["tanh(q1)"]\n'
    (tmp_path / "a.toml").write_text(text + "[sweep]\na = [-1, 0.5, 2]\n")
    front = pg.load(tmp_path / "a.toml").sweep(workers=1)
    assert [point.certificate.kind for point in front] == ["l2", "bibo", "none"]


def test_a_point_that_is_not_solved_gives_exit_code_1(command):
    done = run(command, FILE.replace("0.8", '"m"').replace(SWEEP, "c = [0]\nm = [-1, 0.8]"), "--no-plots")
    assert (done.code, [point["status"] for point in done.json["front"]]) == (1, ["failed", "solved"])
    assert command("verify", "out", "--json").json["verified"]


def test_text_stays_text_in_a_spreadsheet():
    assert csv_text([{"=A1": -1.5, "reason": "@SUM(1)"}]).split() == ["'=A1,reason", "-1.5,'@SUM(1)"]
