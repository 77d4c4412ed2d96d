import json
import tracemalloc

import pytest

import peakgain as pg
from peakgain.models.errors import InputError
from tests.runs.problems import FULL, LAG, edited, saved

WEIGHT, PHI = "(s + 0.1)/(s + 10)", "tanh(2*q1)"
WIDE = json.dumps([[1] * 40])


def refusal(path):
    """The message, and the most memory that it took to come to it."""
    tracemalloc.start()
    try:
        with pytest.raises(InputError) as error:
            pg.load(path)
        return str(error.value), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    ("text", "limit"),
    [
        (edited(LAG, "[[-1]]", json.dumps([[0] * 3001] * 2)), "3,001 states; the limit is 3,000"),
        (edited(LAG, "[[-1]]", '"[' + "0 " * 3001 + '; 1]"'), "3,001 states; the limit is 3,000"),
        (edited(LAG, '"gain"', '"fixed-order"\norder = 1000000000'), "parameters; the limit is 1,000"),
        (edited(LAG, "B.u = [[1]]", f"B.u = {WIDE}", "C.y = [[1]]", f'C.y = "{WIDE[1:-1]}\'"'), "1,600 tunable"),
        (edited(FULL, "points = 20", "points = 100001"), "100,001 points; the limit is 100,000"),
        (edited(FULL, "points = 20 }", "points = 1e5 }\nd = [1, 2]"), "200,000 points; the limit is 100,000"),
        (edited(FULL, PHI, "q1" + " + q1" * 2000), "characters; the limit is 10,000"),
        (edited(FULL, PHI, "(" * 101 + "q1" + ")" * 101), "100"),
        (edited(FULL, WEIGHT, "1/(s + 1)^501"), "500"),
        (edited(FULL, WEIGHT, "1/((s + 1)^400)^400"), "500"),
        (edited(LAG, "[[-1]]", "-1e308"), "A has an entry of size 1e+308; the limit is 1e+100"),
        (edited(FULL, "2.54", '"9^9^9^9"'), "subject_to[1].max"),
    ],
    ids=range(12),
)
def test_what_is_beyond_a_limit_is_refused_in_little_memory(tmp_path, text, limit):
    pg.load(saved(tmp_path, FULL))  # so that imports are not counted
    message, memory = refusal(saved(tmp_path, text))
    assert limit in message
    assert memory < 20e6


def test_a_large_file_is_refused_unread(tmp_path):
    with (path := tmp_path / "large.toml").open("wb") as file:
        file.truncate(256 * 2**20 + 1)
    message, memory = refusal(path)
    assert "268,435,457 bytes; the limit is 268,435,456" in message
    assert memory < 1e6


def test_the_largest_sweep_is_read(tmp_path):
    assert len(pg.load(saved(tmp_path, edited(FULL, "points = 20", "points = 100000"))).contents.grid["c"]) == 100_000
