"""Problem files with [equations], their results, and what `verify` makes of those."""

import json

import numpy as np
import pytest

import peakgain as pg
from peakgain.runs.cli.main import main

SCROLL = """
[equations]
"x1'" = "-2*x1 + 8.8*x2 + 5*x1^2/(0.1 + x1^2)*(tanh(2*x1) + 0.1*x1) + u"
"x2'" = "x1 - x2 + x3 + 0.1*x2^2/(0.2 + x2^2)*(tanh(3*x2) + 0.2*x2) + u"
"x3'" = "-15*x2 + 0.3*x3^2/(0.3 + x3^2)*(tanh(4*x3) + 0.3*x3) + u"
u = "K*(x1 + x2 + x3)"
[blocks]
K = { structure = "pid" }
"""
MIXED = """
[equations]
"x'" = "-c*x + 0.5*tanh(x) + u + w"
u = "K*(r - x)"
[blocks]
K = { structure = "pi", bounds = { kp = [0, 2], ki = [0.1, 1] } }
c = { tune = [1, 2], start = 1.5 }
[[minimize]]
norm = "hinf"
from = "w"
to = "x"
"""
GOAL = '[[minimize]]\nnorm = "hinf"\nfrom = "w"\nto = "y"\n'
ONE_START = ["--starts", "1", "--workers", "1", "--quiet"]


@pytest.fixture(autouse=True)
def in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def saved(text):
    with open("model.toml", "w", encoding="utf-8") as file:
        file.write(text)
    return "model.toml"


def test_the_mass_damper_reaches_its_optimum_with_default_settings():
    result = pg.load("mass-damper").solve(workers=1)
    k, c = result.blocks["k"], result.blocks["c"]
    s = 1j * np.linspace(0.7, 1.3, 200_001)
    link = c * s + k
    response = 1 / (s**2 + 1 + link * 0.05 * s**2 / (0.05 * s**2 + link))
    assert result.objective == pytest.approx(abs(response).max(), rel=1e-6)
    assert np.sqrt(41) < result.objective < 1.001 * np.sqrt(41)  # no damper is below Den Hartog's fixed points


def test_the_double_scroll_runs_the_six_steps_from_its_equations():
    assert main(["run", saved(SCROLL), "--out", "out", "--no-plots", "--workers", "1"]) == 0
    with open("out/result.json", encoding="utf-8") as file:
        result = json.load(file)
    certificate = result["certificate"]
    assert (certificate["kind"], certificate["locally_stable"], certificate["steady_state"]) == ("bibo", True, [0] * 3)
    assert len(result["steps"]) == 6
    assert result["blocks"]["K"]["parameters"].keys() == {"kp", "ki", "kd", "tf"}
    assert main(["verify", "out"]) == 0


def test_blocks_are_shown_by_name_and_rechecked(tmp_path, capfd):
    assert main(["run", saved(MIXED), "--out", "out", *ONE_START]) == 0
    summary, path = capfd.readouterr().out, tmp_path / "out/result.json"
    page, original = (tmp_path / "out/report.html").read_text("utf-8"), path.read_text("utf-8")
    assert all("Block K" in text and "Tuned numbers" in text for text in (summary, page))
    assert "as they were read" in page
    assert json.loads(original)["blocks"]["c"] == pytest.approx(2)
    assert main(["verify", "out"]) == 0
    assert main(["simulate", "out", "--initial", "x=1", "--disturbance", "w=sin(t)", "--until", "2", "--no-plots"]) == 0
    for edit in (
        lambda result: result["blocks"].update(c=1.5),
        lambda result: result["blocks"].pop("c"),
        lambda result: result.pop("blocks"),
        lambda result: result["blocks"].update(K=3),
        lambda result: result["blocks"]["K"]["parameters"].update(kp=1),
        lambda result: result["blocks"]["K"].update(D=[[1]]),
        lambda result: result["controller"]["D"][0].__setitem__(1, 0.5),
        lambda result: result["problem"]["equations"].update(u="K*(r + x)"),
    ):
        edit(result := json.loads(original))
        path.write_text(json.dumps(result), "utf-8")
        assert main(["verify", "out"]) == 1


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ('[equations]\ny = "G*w"\n[blocks]\nG = { num = [3], den = [1, 2] }\n' + GOAL, 1.5),
        ('[equations]\ny = "G*w"\n[blocks]\nG = "1/(s + a)"\na = "2*pi"\n' + GOAL, 1 / (2 * np.pi)),
        ('[equations]\ny = "M*w"\n[blocks]\nM = "[3 0; 4 0]"\n' + GOAL, 5),
        ('[equations]\ndt = 0.1\n"y\'" = "0.75*y + G*w"\n[blocks]\nG = { num = [1], den = [1, 0] }\n' + GOAL, 4),
        ('[equations]\ny = "1/(s + 1)*u"\nu = "w - 3*y"\n' + GOAL + 'open = ["y"]', 1),
        ('[equations]\ny = "1/(s + 1)*(u + w)"\n[controller]\nD = -3\n' + GOAL, 0.25),
        ('[equations]\ny = "P*w"\n[blocks.P.equations]\nb = "2/(s + 1)*a"\n' + GOAL, 2),
        ('[equations]\n"y\'" = "y - y^3 + w"\n[steady_state]\ny = -0.8\n' + GOAL, 0.5),
    ],
)
def test_each_form_of_a_model_has_its_known_gain(text, value, capfd):
    assert pg.load(saved(text)).solve().objective == pytest.approx(value)
    assert main(["run", "model.toml", "--out", "out", "--no-plots"]) == main(["verify", "out"])
    assert "recomputed as it is stored" in capfd.readouterr().out


def test_a_sweep_of_a_model_is_resumed_with_its_blocks():
    text = '[equations]\ny = "1/(s + a + b)*w"\n[blocks]\nb = { tune = [1, 2] }\n[sweep]\na = [1, 2]\n' + GOAL
    for _ in range(2):
        front = pg.load(saved(text)).sweep(checkpoint="kept", starts=1, workers=1)
        assert front.objectives == pytest.approx([1 / 3, 1 / 4])
        assert [point.blocks["b"] for point in front] == pytest.approx([2, 2])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('[equations]\ny = "G*w"\n[plant]\nA = -1\nB = 1\nC = 1', "takes its place"),
        ("[blocks]\nG = 1\n[plant]\nA = -1\nB = 1\nC = 1", "goes with"),
        ('[equations]\ny = "G*w"\nG = { structure = "pi" }', "Blocks go under"),
        ('[equations]\ny = "k*w"\n[blocks]\nk = { tunable = [0, 1] }', "Did you mean 'tune'"),
        ('[equations]\ny = "k*w"\n[blocks]\nk = { start = 1 }', "Say what is tuned"),
        ('[equations]\ny = "k*w"\n[blocks]\nk = { tune = [2, 1] }', "blocks.k: .*above its high"),
        ('[equations]\ny = "k*w"\n[blocks]\nk = "0,5"', "decimal comma"),
        ('[equations]\ny = "k*w"\n[blocks]\nk = 1\n[sweep]\nk = [1, 2]', "also under"),
        ('[equations]\ny = "w"\n' + GOAL + 'open = "x"', "minimize.1.: Unknown signal to open"),
        ('[equations]\ny = "w"\n' + GOAL + "center = 1", "leave it out"),
        ('[plant]\ntransfer.y.w = "1/(s + 1)"\n' + GOAL + 'open = "y"', "the file has none"),
        (MIXED + '[controller]\nstructure = "pi"', "one of their"),
        ('[equations]\nx\' = "-x"', "left side with a prime"),
    ],
)
def test_a_fault_names_its_key(text, message):
    with pytest.raises(pg.PeakgainError, match=message):
        pg.load(saved(text))
