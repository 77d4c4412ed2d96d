import math
import pickle
import random

import pytest

from peakgain.models.errors import InputError
from peakgain.models.expression import ARITHMETIC, FUNCTIONS, parse

OPERATIONS = {**ARITHMETIC, **FUNCTIONS, "^": math.pow}


def value(text, x=3.0):
    return parse(text, ["x"]).fold(float, {"x": x}, OPERATIONS)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1 + 2*x", 7),
        ("10 - x - 2", 5),
        ("18/x/2", 3),
        ("-x^2", -9),
        ("2**-x", 0.125),
        ("2^x^2", 512),
        ("--x + +1", 4),
        ("1.5e1 + .5 + 2.", 17.5),
        ("min(x, 5, 2) + max(x, -1)", 5),
        ("sign(-x) + step(x - 3) + abs(-x)", 3),
        ("cos(pi*x)", -1),
        ("2·x − 1", 5),
    ],
)
def test_formulas_follow_the_usual_precedence(text, expected):
    assert value(text) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is empty"),
        ("0,5*x", "character 2 .* decimal comma"),
        ("tanh(0,5*x)", "decimal comma"),
        ("2x", r"as in 2\*x"),
        ("x(x + 1)", "operator is missing"),
        ("(x + 1", "never closed"),
        ("x + 1)", "closes nothing"),
        ("x +", "found the end"),
        ("arctan(x)", "Did you mean"),
        ("X", "Did you mean 'x'"),
        ("sin x", "needs parentheses"),
        ("max(x)", "at least two"),
        ("e^x", "exp"),
        ("9^9^9^9", "too large"),
        ("1e999", "too large"),
        ("x/(1 - 1)", "Division by zero"),
        ("sqrt(-1)", "no real value"),
        ("__import__('os')", "Unknown function"),
        ("x.real", "Unexpected '.'"),
        ("(" * 101 + "x" + ")" * 101, "limit is 100"),
        ("x^" * 200 + "x", "limit is 100"),
        ("x+" * 5000 + "x", "limit is 10,000"),
    ],
    ids=lambda item: item[:20],
)
def test_bad_text_is_refused_with_its_cause(text, message):
    with pytest.raises(InputError, match=message):
        parse(text, ["x"])


def test_the_longest_and_deepest_formulas_fold_and_pickle():
    flat = parse("x+" * 4999 + "x", ["x"])
    assert pickle.loads(pickle.dumps(flat)).fold(float, {"x": 1.0}, OPERATIONS) == 5000
    assert value("abs(" * 100 + "x" + ")" * 100) == 3
    assert value("-" * 9999 + "x") == -3


def test_random_text_is_refused_or_means_what_it_does_in_python():
    rng, accepted = random.Random(0), 0
    pieces = [*"xxx+-*/()(),.é²٣\0'[ ", "2.0", "0.5", "**", "tanh(", "max(", "1e3"]
    for _ in range(30_000):
        text = "".join(rng.choices(pieces, k=rng.randint(1, 8)))
        try:
            expression = parse(text, ["x"])
        except InputError:
            continue
        try:
            ours = expression.fold(float, {"x": 1.5}, OPERATIONS)
        except (ArithmeticError, ValueError):
            continue
        assert ours == pytest.approx(eval(text.strip(), {"x": 1.5, "tanh": math.tanh, "max": max})), text
        accepted += 1
    assert accepted > 500
