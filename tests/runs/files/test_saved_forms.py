import codecs
import json
import tomllib

import numpy as np
import pytest

import peakgain as pg
from tests.runs.problems import FULL, LAG, edited, saved

AS_JSON = json.dumps(tomllib.loads(FULL), indent=1, ensure_ascii=False)


def assert_is_the_full_problem(study):
    system = study.plant.channel(["p", "w", "u"], ["q", "z", "y"])
    assert np.block([[system.A, system.B], [system.C, system.D]]).tolist() == [
        [0, 1, 0, 1, 0],
        [-2, -3.5, 1, 4, 1],
        [0, 1, 0, 0, 0],
        [1, 0, 0, 0, 0.1],
        [5, 6, 0, 0, 0],
        [7, 8, 0, 0, 0],
    ]
    contents = study.contents
    (goal,), (bound,) = contents.minimize, contents.subject_to
    assert (goal.norm, goal.parameters, bound.goal.outputs, bound.goal.band) == (
        "peak-gain",
        {"c"},
        ("z", "u"),
        (0.5, 20),
    )
    assert (bound.max, contents.limits.gain, study.file.plant.name) == (2.54, 1e4, "banc d'essai é")
    assert (contents.controller.name, contents.controller.bounds) == ("pid", {"kp": [-10, 10]})
    assert contents.settings == {"solver": "ipopt", "starts": 4, "seconds": 1.5}
    assert contents.grid["c"] == pytest.approx(-6.2 + 0.3 * np.arange(20))
    assert study.loop.sector.tolist() == [[0.1, 2.1]]


@pytest.mark.parametrize(("text", "name"), [(FULL, "p.toml"), (AS_JSON, "p.json")], ids=["toml", "json"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    ("mark", "encoding"),
    [
        (b"", "utf-8"),
        (codecs.BOM_UTF8, "utf-8"),
        (codecs.BOM_UTF16_LE, "utf-16-le"),
        (codecs.BOM_UTF16_BE, "utf-16-be"),
        (b"", "utf-16-le"),
        (b"", "cp1252"),
    ],
)
def test_every_encoding_and_line_end_gives_the_same_problem(tmp_path, text, name, newline, mark, encoding):
    assert_is_the_full_problem(pg.load(saved(tmp_path, mark + text.replace("\n", newline).encode(encoding), name)))


@pytest.mark.parametrize(
    "change",
    [
        (
            "[plant]",
            "[Plant]",
            "[[minimize]]",
            "[[MINIMIZE]]",
            "max",
            "Max",
            "\nA =",
            "\na =",
            "bounds.kp",
            "Bounds.Kp",
        ),
        ('"pid"', '" PID "', '"peak-gain"', '"Peak-Gain"', '"hinf"', '"Hinf"', '"ipopt"', '"IPOPT"'),
        ("[[minimize]]", "[minimize]"),
        (
            "[[0], [1]]",
            "[0, 1]",
            "[[0, 1]]",
            "[0, 1]",
            "[[0.1]]",
            "0.1",
            '["tanh(2*q1) + 0.1*q1"]',
            '"tanh(2*q1) + q1/10"',
        ),
        ("[[0, 1], [-2, -3.5]]", '"[0 1; -2 -3.5]"', "[[1], [4]]", '"[1 4]\'"', "[[5, 6], [7, 8]]", '"[5,6;7,8];"'),
        ("[[0, 1], [-2, -3.5]]", '"""[0, 1  % position\n -2, ...\n -7/2]"""'),
        ("[[0, 1], [-2, -3.5]]", '"[[0. 1.]\\n [-2. -3.5]]"'),
        ("[[0, 1], [-2, -3.5]]", "[[0,\u00a01], [\u22122, \u22123.5]]"),
        ("2.54", '"2.54"', "starts = 4", "starts = 4.0", "points = 20", 'points = "20"'),
    ],
)
def test_what_people_type_gives_the_same_problem(tmp_path, change):
    assert_is_the_full_problem(pg.load(saved(tmp_path, edited(FULL, *change))))


def test_what_a_result_stores_is_the_same_problem(tmp_path):
    stored = json.dumps(pg.load(saved(tmp_path, FULL)).file.to_dict())
    assert_is_the_full_problem(pg.load(saved(tmp_path, stored, "stored.json")))


def test_signals_keep_their_letter_case(tmp_path):
    plant = pg.load(saved(tmp_path, edited(LAG, "B.w = [[1]]", "B.w = 1\nB.W = 2"))).plant
    assert plant.channel(["w", "W"], "z").B.tolist() == [[1, 2]]


def test_a_path_is_relative_to_the_file_and_its_matrices_are_kept_in_the_problem(tmp_path):
    saved(tmp_path / "mes modèles", '{"A": -2, "B1": 1, "B": 3, "C1": 1, "C": 1}', "banc n°1.json")
    text = "[plant]\nfile = '..\\mes modèles\\banc n°1.json'\nD.z.u = 4\n" + LAG[LAG.index("[controller]") :]
    study = pg.load(saved(tmp_path / "études 2", text))
    assert study.plant.channel("u", "z").response(np.array([1.0 + 0j])).item() == pytest.approx(3 / (1 + 2) + 4)
    assert study.file.to_dict()["plant"].keys() == {"A", "B", "C", "D"}
