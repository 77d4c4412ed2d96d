import re

import pytest

import peakgain as pg
from peakgain.models.errors import InputError
from tests.runs.problems import FULL, LURE, edited, saved

A = "[[0, 1], [-2, -3.5]]"


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("[controller]", "[controler]", "Unknown key 'controler'. Did you mean 'controller'?"),
        ("structure =", "structur =", "controller: Unknown key 'structur'. Did you mean 'structure'?"),
        ('"pid"', '"pdi"', "controller: Unknown structure 'pdi'."),
        ('"pid"', '"fixed-order"', "controller.order: This key is missing."),
        ('"hinf"', '"h-inf"', "subject_to[1]: Unknown norm 'h-inf'. Did you mean 'hinf'?"),
        ('from = "w"', 'from = "d"', "subject_to[1]: Unknown input 'd'."),
        ('from = "w"\n', "", "subject_to[1].from: This key is missing."),
        ("max = 2.54", "", "subject_to[1]: A bound needs either max or tau"),
        ("max = 2.54", "max = 2.54\nMAX = 3", "subject_to[1]: The key 'max' is given twice"),
        ("max = 2.54", "max = -1", "subject_to[1]: max is -1; it must be greater than 0."),
        ("max = 2.54", "max = true", "subject_to[1].max: It must hold numbers"),
        ("max = 2.54", "max = 2,54", "line 34 ... Write a decimal point"),
        ("max = 2.54", 'max = "2,54"', "subject_to[1].max: '2,54' looks like a number with a decimal comma."),
        ('center = "c"', 'center = "c"\nmax = 1', "minimize[1]: A goal that is minimised has no max"),
        ('center = "c"', 'center = "d"', "minimize[1].center: ... 'd'"),
        ('center = "c"', "center = 1", "sweep: Nothing in the problem depends on 'c'"),
        (A, '"[0 1; -2 -3,5]"', "plant.A: '3,5' looks like a number with a decimal comma."),
        (A, "[[0, 1], [-2, -3,5]]", "plant.A: It has rows of different lengths ... decimal comma"),
        (A, "[0 1; -2 -3.5]", "line 6 ... Put a MATLAB matrix in quotes"),
        (A, "[[0, 1], [-2, nan]]", "plant.A: ... NaN"),
        (A, "[[0, 1, 2], [-2, -3, 4]]", "plant: A is 2×3"),
        ("[[1], [4]]", "[[1, 4]]", "plant: B.w ... Is it transposed?"),
        ("D.z.u", "D.z.v", "plant: D.z.v: Unknown input 'v'."),
        ("(s + 0.1)/(s + 10)", "s^9", "subject_to[1]: The weight on u has over 4 integrators"),
        ("(s + 0.1)/(s + 10)", "1/(s - 1)", "subject_to[1]: The weight on u is unstable"),
        ("tanh(2*q1)", "__import__('os').getcwd()", "nonlinearity: "),
        ("tanh(2*q1)", "tanh(q2)", "nonlinearity: ... 'q2'"),
        ("bounds.kp = [-10, 10]", "bounds.kp = [10, -10]", "controller: bounds.kp has a lower bound above"),
        ("bounds.kp", "bounds.kq", "controller: bounds: Unknown key 'kq'."),
        ("tf <= 2", "tf < 2", "controller: constraints: ... one comparison"),
        ("points = 20", "points = 0", "sweep.c.points: ... at least 1"),
        ("gain = 1e4", "gain = 0", "limits: The limit on gain is 0"),
        ("starts = 4", "starts = 2.5", "solver.starts: ... whole number"),
        ("starts = 4", "starts = 0", "solver.starts: ... at least 1"),
        ("seconds = 1.5", "seconds = -1", "solver.seconds: ... greater than 0"),
        ('"pid"', "“pid”", "typographic quotes"),
        ("format = 1", "format = 2", "format is 2, but this release reads format 1."),
    ],
)
def test_a_wrong_key_is_named_with_its_file_and_its_cause(tmp_path, old, new, message):
    with pytest.raises(InputError, match=r"problem\.toml: .*" + ".*".join(map(re.escape, message.split(" ... ")))):
        pg.load(saved(tmp_path, edited(FULL, old, new)))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("D = -3", "D = [[1, 2]]", "controller: The controller's D is 1×2, but the plant's u and y make it 1×1"),
        ("D = -3", "D = -3\ndt = 0.1\nA = 0\nB = 1\nC = 1", "controller: .*time"),
        ("max = 0.3", "tau = 0.1", r"subject_to\[1\]: tau .* needs a structure"),
    ],
)
def test_a_given_controller_must_fit_its_problem(tmp_path, old, new, message):
    with pytest.raises(InputError, match=message):
        pg.load(saved(tmp_path, edited(LURE, old, new)))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "The file is empty"),
        (b"PK\x03\x04\x00\x00", "not a text file"),
        ('{"plant": {}, "plant": {}}', "given twice"),
        ('{"plant": ', "not valid JSON"),
        ('{"A": [[1]], "B": 1, "C": 1}', "It is a system, which `peakgain norm` reads"),
        ('{"status": "solved"}', "It is a result, which `peakgain verify` reads"),
        ("format = 1", "plant: This key is missing"),
        ("[plant]\nfile = 'gone.mat'", "plant: file '.*gone.mat': It cannot be read: No such file"),
        ("a = " + "[" * 5000, "nested too deeply"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_what_is_no_problem_file_says_what_it_is(tmp_path, content, cause):
    with pytest.raises(InputError, match=cause):
        pg.load(saved(tmp_path, content))
