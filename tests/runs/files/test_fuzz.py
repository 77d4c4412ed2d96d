import json
import random
import tomllib

import pytest

import peakgain as pg
from peakgain.models.errors import InputError
from tests.runs.fuzzing import damaged, mutated
from tests.runs.problems import FULL, LURE, saved

SEVERAL = """\
plant = [
    { name = "one", tracking = "exp(-0.5*s)/(s + 1)" },
    { tracking = { num = [1], den = [2, 1] } },
    { name = "three", transfer.y.u = "1/(s + 3)", transfer.e.r = [["2"]] },
]
controller = { structure = "fixed-order", order = 1, start_from = { D = 1 } }
minimize = [{ norm = "hinf", from = "r", to = "e", plant = ["one", "2"], weights.e = { A = -1, B = 1, C = 1 } }]
subject_to = [{ norm = "peak-gain", from = "r", to = "u", plant = "one", tau = "tau" }]
sweep.tau = [0.1, 1]
solver.options.max_iter = 5
"""
DOCUMENTS = [tomllib.loads(text) for text in (FULL, LURE, SEVERAL)]


def is_read(path):
    """Whether the file is accepted. Then what a result would store of it is the same problem again."""
    try:
        stored = pg.load(path).file.to_dict()
    except InputError as error:
        message = str(error)
    else:
        assert pg.load(saved(path.parent, json.dumps(stored, allow_nan=False), "again.json")).file.to_dict() == stored
        return True
    assert message.startswith(f"{path}: ")
    assert len(message) < 3000
    return False


@pytest.mark.parametrize("seed", range(3))
def test_wrong_values_are_read_or_refused(tmp_path, seed):
    rng = random.Random(seed)
    outcomes = {is_read(saved(tmp_path, json.dumps(mutated(DOCUMENTS[seed], rng)))) for _ in range(150)}
    assert outcomes == {True, False}


def test_damaged_text_is_read_or_refused(tmp_path):
    rng = random.Random(0)
    outcomes = {is_read(saved(tmp_path, damaged(rng.choice([FULL, SEVERAL]).encode(), rng))) for _ in range(200)}
    assert outcomes == {True, False}


def test_damaged_archives_are_read_or_refused(tmp_path):
    pg.save(tmp_path / "plant.npz", pg.load(saved(tmp_path, FULL)).plant)
    rng, content = random.Random(0), (tmp_path / "plant.npz").read_bytes()
    path, outcomes = saved(tmp_path, "plant.file = 'damaged.npz'"), set()
    for _ in range(150):
        saved(tmp_path, damaged(content, rng), "damaged.npz")
        outcomes.add(is_read(path))
    assert outcomes == {True, False}
