import cmath
import pickle

import numpy as np
import pytest
from scipy import signal

import peakgain as pg
from peakgain.models.conversion.systems import as_system
from peakgain.models.errors import InputError
from peakgain.models.interconnect import core_of, lines_of
from peakgain.models.plant.assembly import transfer_plant

POINTS = 1j * np.array([0.013, 0.21, 0.97, 3.3, 41.0]) + 0.01


def by_python(text, points=POINTS):
    """The formula's values by Python's own complex arithmetic."""
    return np.array([eval(text.replace("^", "**"), {"s": x, "z": x, "exp": cmath.exp}) for x in map(complex, points)])


def checked_plant(blocks, dt=None):
    plant = transfer_plant(blocks, dt)
    for (output, input), text in blocks.items():
        expected = by_python(text)
        found = plant.channel(input, output).response(POINTS)[:, 0, 0]
        np.testing.assert_allclose(found, expected, rtol=1e-9, atol=1e-12 * np.abs(expected).max())
    return plant


def four_blocks(*texts):
    return dict(zip([("z", "w"), ("z", "u"), ("y", "w"), ("y", "u")], texts, strict=True))


MODES = " + ".join(f"1/(s^2 + 0.002*{k}*s + {k * k})" for k in range(1, 41))


@pytest.mark.parametrize(
    ("text", "order"),
    [
        ("3", 0),
        ("s - s", 0),
        ("(1 - s)/(1 + s)", 1),
        ("1/(s + 1)^50", 50),
        ("1/(0.001*s + 1)^200", 200),
        ("(s^2 + 0.1*s + 4)/((s + 1)*(s + 2))", 2),
        ("(s^2 + 1)^2*(s + 3)/((s + 1)*(s^2 + s + 7)^2)", 5),
        ("(s + 1)/(s^3 + 3*s^2 + 3*s + 1)", 2),
        ("(s - 0.1)/(s^2 + 0.1*s - 0.02)", 1),
        ("(s - 1)/(s - 1.000000001)", 1),
        ("1/(s - 1) - 1/(s - 1)", 0),
        ("s^2/(s + 1) - s", 1),
        ("1/((s + 1e-5)*(s + 1e5)) * (s + 1)", 2),
        ("1/(1 + 0.5/(s + 1)^40)", 40),
        ("(1/(s + 1)^25 + 1/(s + 2)^25)*2", 50),
        ("2*(1 + 1/(3*s) + 0.5*s/(0.01*s + 1))", 2),
        (MODES, 80),
        (f"({MODES})/(s + 1)", 81),
        ("exp(-0.5*s)/(s + 1)", 1),
        ("(1 + 0.5*exp(-s))^2/(s + 1)", 1),
        ("1/(s + exp(-s))", 1),
        ("1/exp(2*s + 1)", 0),
        ("(exp(-s)/(s - 1))/(1 + 2*exp(-s)/(s - 1))", 1),
        ("1/(1 - 0.5*exp(-s)) + 1/(s + 1 + exp(-2*s))", 1),
    ],
    ids=lambda value: str(value)[:40],
)
def test_a_formula_keeps_its_values_in_the_least_number_of_states(text, order):
    assert core_of(checked_plant({("y", "u"): text}).system).order == order


@pytest.mark.parametrize(
    ("texts", "order"),
    [
        (["1/s^2"] * 4, 2),
        (["1/(0.01*s + 1)^500"] * 4, 500),
        (["1/s^2", "1/s^2", "1/s^2", "1.000001/s^2"], 4),
        (["1/(s - 1)", "1/(s - 1)", "1/(s - 1)", "1/(s - 1.0000001)"], 3),
        (["1e-9/(s - 1)", "1/(s - 1)", "1/(s - 1)/(s + 2)", "1e9/(s^2 + s - 2)"], 2),
        (["1/(s*(s + 1))", "1/(s^2*(s + 1))", "1/s", "1/s^2"], 3),
        (["(s + 2)/(s + 0.001)", "(s + 2)/(s + 0.001)/(s^2 - s + 4)", "1", "1/(s^2 - s + 4)"], 3),
        (["1/(s^2 + 1)^2", "s/(s^2 + 1)^2", "s/(s^2 + 1)^2", "s^2/(s^2 + 1)^2"], 4),
        (["1/(s - 1)", "exp(-0.2*s)/(s - 1)", "1/(s - 1)", "exp(-0.2*s)/(s - 1)"], 1),
        (["1/(s - 1)", "1/(s - 1)", "exp(-0.2*s)/(s - 1)", "exp(-0.2*s)/(s - 1)"], 1),
        (["1/(s - 1)", "exp(-0.2*s)/(s - 1)", "exp(-0.3*s)/(s - 1)", "exp(-0.5*s)/(s - 1)"], 1),
        (["1/(s + 1)", "1/(s - 1)", "1", "exp(-0.2*s)/(s - 1)"], 2),
        (["1/(s - exp(-s))"] * 4, 1),
        (["1/(s - exp(-s))/(s + 1)", "2/(s - exp(-s))/(s + 1)", "1/(s - exp(-s))", "2/(s - exp(-s))"], 2),
    ],
    ids=lambda value: str(value)[:60],
)
def test_blocks_share_the_poles_that_are_equal_and_no_others(texts, order):
    assert core_of(checked_plant(four_blocks(*texts)).system).order == order


def test_an_unstable_pole_is_shared_even_ten_decades_from_the_others():
    slow, fast = "1/(s - 1e-5)", "1/(s + 1e5)"
    plant = checked_plant(four_blocks(f"{slow}*{fast}", f"{slow}*{fast}/(s + 1)", slow, f"{slow}/(s + 1)"))
    assert (np.linalg.eigvals(plant.system.A).real > 0).sum() == 1


@pytest.mark.parametrize("seed", range(10))
def test_lags_that_are_decades_apart_keep_their_static_gains_when_they_share_states(seed):
    """Products of lags have positive impulse responses, so the peak gain is the largest row sum of the static gains."""
    random = np.random.default_rng(seed)
    for _ in range(5):
        rates, gains = (10 ** random.uniform(-7, 4, 3)).tolist(), random.uniform(0.5, 2, (2, 2))
        lags = [f"*{rate}/(s + {rate})" for rate in rates]
        texts = [
            [str(gain) + "".join(lag for lag in lags if random.random() < 0.7) for gain in row]
            for row in gains.tolist()
        ]
        norm, truth = pg.peak_gain(texts), gains.sum(axis=1).max()
        assert truth * (1 - 1e-7) <= norm.lower <= truth * (1 + 2e-13)
        assert truth * (1 - 2e-13) <= norm.upper <= truth * (1 + 1e-7)


def test_a_matrix_over_one_multiplied_out_denominator_has_the_order_of_its_source():
    random = np.random.default_rng(0)
    for order in (2, 3, 4, 5, 6):
        A, B, C = (random.normal(size=size) for size in ((order, order), (order, 2), (2, order)))
        columns = [signal.ss2tf(A, B, C, np.zeros((2, 2)), j)[0] for j in (0, 1)]
        assert as_system(([[column[i] for column in columns] for i in (0, 1)], np.poly(A))).order == order


def test_delays_add_exactly():
    assert not as_system("exp(-0.1*s)*exp(-0.2*s)/(s + 1) - exp(-0.3*s)/(s + 1)").response(POINTS).any()


def test_a_shared_delay_is_one_line():
    plant = checked_plant(four_blocks("1/(s + 1)", "exp(-2*s)/(s + 3)", "1", "exp(-2*s)/(s + 3)"))
    assert [line.time for line in lines_of(plant.system)] == [2]


def test_a_repeated_pole_stays_exact():
    assert set(np.linalg.eigvals(as_system("1/(s + 1)^50").A)) == {-1}


def test_discrete_formulas_are_in_z():
    plant = checked_plant(four_blocks("z^-2", "0.1/(z - 1)", "(z - 0.5)/(z - 1)", "1"), dt=0.1)
    assert (plant.dt, plant.system.order) == (0.1, 4)


def test_a_flat_list_takes_the_shape_that_other_blocks_leave_it():
    plant = transfer_plant({("y", "u"): ["1/s", "2/s"], ("z", "u"): "1", ("z", "w"): ["1", 2]})
    assert (dict(plant.outputs), dict(plant.inputs)) == ({"y": 2, "z": 1}, {"u": 1, "w": 2})


def test_parameters_wait_for_their_values_and_pickle():
    plant = pickle.loads(pickle.dumps(transfer_plant({("y", "u"): "sqrt(k)*exp(-k*s)/(s + k^2)"}, parameters=["k"])))
    found = plant.at({"k": 4}).system.response(POINTS)[:, 0, 0]
    np.testing.assert_allclose(found, by_python("2*exp(-4*s)/(s + 16)"))


@pytest.mark.parametrize(
    ("block", "cause"),
    [
        ("s + 1", "improper"),
        ("exp(0.5*s)/(s + 1)", "predicts"),
        ("1/(1 + s*exp(-s))", "not well-posed"),
        ("exp(-s^2)", "constant times s"),
        ("1/sqrt(s)", "constants only"),
        ("1/s^0.5", "whole number"),
        ("1/(s - s)", "divides by zero"),
        ("1/(s + 1)^501", "limit is 500"),
        ("1/((s + 1)^400)^400", "limit is 500"),
        ("1/(s + 1)^300/(s + 2)^300", "limit is 500"),
        ("(1 + exp(-s))^200", "different delays"),
        ("1/(1e-300*s)^2", "floating point"),
        ("1/(z - 1)", "no dt"),
        (["1", "2"], "row or a column"),
        ([["1", "2"], ["3"]], "different lengths"),
    ],
)
def test_a_bad_block_is_refused_with_its_name_and_the_cause(block, cause):
    with pytest.raises(InputError, match=rf"transfer\.y\.u.*{cause}"):
        transfer_plant({("y", "u"): block})


def test_a_long_polynomial_that_is_multiplied_out_has_its_roots_found():
    # 1 + s + ... + s¹²⁰ vanishes at the 121st roots of unity, but for 1.
    poles = np.linalg.eigvals(as_system("1/(" + " + ".join(f"s^{k}" for k in range(121)) + ")").A)
    expected = np.exp(2j * np.pi * np.arange(1, 121) / 121)
    assert len(poles) == 120
    assert abs(poles - expected[:, None]).min(axis=1).max() < 1e-9
