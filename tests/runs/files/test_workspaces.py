"""Workspaces as a bare `save` writes them. The plant is a mass on a spring, G(s) = 1/(s² + 3s + 2)."""

import json
import random
import re

import numpy as np
import pytest
from scipy import signal
from scipy.io import savemat
from scipy.io.matlab import MatlabObject

import peakgain as pg
from peakgain.models.errors import InputError, notes_to
from peakgain.runs.files import variables as variables_module
from peakgain.runs.files.system import read_system

A, B, C, D = np.array([[0.0, 1], [-2, -3]]), np.array([[0.0], [1]]), np.array([[1.0, 0]]), np.zeros((1, 1))
PLANT = {"A": A, "B": B, "C": C, "D": D}
POLYNOMIALS = {"num": [[1.0]], "den": [[1.0, 3, 2]]}
SCALARS = {"m": 1.0, "k": 2.0, "c": 3.0, "b": 0.5, "a": 4.0, "d": 0.1, "deg": 57.3, "dx": 0.01, "bw": 10.0, "E": 2e11}
AD, BD, *_ = signal.cont2discrete((A, B, C, D), 0.1)
DISCRETE = {"A": AD, "B": BD, "C": C, "D": D}
OBJECT = MatlabObject(np.array([(1.0,)], [("a", object)]), "ss")
S = 1j * np.array([0.0, 0.7, 3.0])
G = 1 / (S**2 + 3 * S + 2)


def dotted(variables, prefix=""):
    for name, value in variables.items():
        yield from dotted(value, f"{prefix}{name}.") if isinstance(value, dict) else [(prefix + name, value)]


def saved(folder, variables, suffix=".npz"):
    """Most tests use .npz, since a .mat file costs a process. Both become the same variables."""
    path = folder / f"rig{suffix}"
    savemat(path, variables) if suffix == ".mat" else np.savez(path, **dict(dotted(variables)))
    return path


def loaded(path, **keywords):
    notes = []
    with notes_to(notes.append):
        return pg.load_plant(path, **keywords), " ".join(notes)


def cell(rows):
    array = np.empty((len(rows), len(rows[0])), object)
    for i, j in np.ndindex(array.shape):
        array[i, j] = np.array([rows[i][j]])
    return array


def assert_is_the_plant(plant, delay=0.0):
    assert (dict(plant.inputs), dict(plant.outputs), plant.dt) == ({"u": 1}, {"y": 1}, None)
    np.testing.assert_allclose(plant.system.response(S).ravel(), G * np.exp(-delay * S))


def test_the_plant_is_found_in_a_whole_workspace(tmp_path):
    clutter = SCALARS | POLYNOMIALS | {"Co": np.hstack([B, A @ B]), "Ad": AD, "Bd": BD, "Ts": 0.1, "sys": OBJECT}
    clutter |= {"results": {"K": DISCRETE, "cost": 3.2}, "names": np.array([["x", "v"]], object), "title": "rig 2"}
    plant, note = loaded(saved(tmp_path, PLANT | clutter, ".mat"))
    assert_is_the_plant(plant)
    assert note.startswith("rig.mat: Read a continuous system from A, B, C, D. Passed over: ")


@pytest.mark.parametrize(
    "clutter",
    [
        *({name: value} for name, value in SCALARS.items()),
        POLYNOMIALS,
        {"Co": np.hstack([B, A @ B])},
        {"Cm": np.hstack([B, A @ B])},
        {"Cd": 0.3, "Cf": 8e4, "Dia": 0.2},
        {"Ad": AD, "Bd": BD, "Cd": C, "Dd": D, "Ts": 0.1},
        {"Ad": AD.round(5), "Bd": BD, "dt": 0.1},
        {"A_d": signal.cont2discrete((A, B, C, D), 0.1, "bilinear")[0], "B_d": BD, "Ts": 0.1},
        {"Phi": AD, "Gamma": BD, "Ts": 0.1},
        {"sysd": DISCRETE | {"Ts": 0.1}, "Ts": 0.1},
        {"Ak": 2 * A, "Bk": B, "Ck": C, "Dk": 1.0},
        {"A1": 2 * A, "B1": B, "C1": C, "D1": 1.0},
        {"a": np.arange(5000.0), "ts": np.arange(9.0), "b": np.ones((9, 1))},
        {"E": np.array([[-1 + 1j], [-1 - 1j]]), "K": [[1.0, 2.0]]},
        {"cfg": {"u": 1.0}, "c": {"y": 2.0}, "d": {"y": 2.0}},
        {"history": np.array([{"cost": 1}], object)},
    ],
    ids="-".join,
)
def test_other_variables_are_passed_over_and_named(tmp_path, clutter):
    plant, note = loaded(saved(tmp_path, PLANT | clutter))
    assert_is_the_plant(plant)
    assert set(note.split("Passed over: ")[1].rstrip(".").split(", ")) == set(clutter)


@pytest.mark.parametrize(
    "variables",
    [
        SCALARS | POLYNOMIALS,
        SCALARS | {"sys": PLANT},
        SCALARS | {"A": A, "B": B, "C": C},
        {"A": 0.25, "a": A, "b": B, "c": C, "d": D},
        {"A": A, "b": B, "c": C, "d": 0.0},
        {"Ap": A, "Bp": B, "Cp": C, "Dp": D},
        {"data": {"plant": PLANT}, "g": 9.81},
        {"sysc": PLANT | {"Ts": 0}, "sysd": DISCRETE | {"Ts": 0.1}},
        {"sys": PLANT, "results": {"K": DISCRETE}, "Ts": 0.1},
        {"sys": {"A": 2 * A, "B": 2 * B, "C": C, "D": D, "E": 2 * np.eye(2)}},
        {"sys": PLANT | {"E": np.zeros((0, 0)), "InputDelay": 0.0, "Ts": 0.0, "Name": "rig"}},
        {"z": np.zeros((0, 1)), "p": [[-1.0], [-2.0]], "k": 1.0},
        POLYNOMIALS | {"numd": C @ BD, "dend": np.poly(AD), "Ts": 0.1},
    ],
    ids="-".join,
)
def test_the_plant_is_found_under_other_names(tmp_path, variables):
    assert_is_the_plant(loaded(saved(tmp_path, variables))[0])


def test_a_file_that_holds_the_plant_alone_gets_no_note(tmp_path):
    assert loaded(saved(tmp_path, PLANT | {"Ts": 0.1, "remark": "a rig"}))[1] == ""


def test_in_python_the_note_is_a_warning_at_the_callers_line(tmp_path):
    with pytest.warns(UserWarning, match="Passed over: m") as warnings:
        pg.load_plant(saved(tmp_path, PLANT | {"m": 1.0}))
    assert warnings[0].filename == __file__


def test_scalars_beside_a_plant_of_first_order_are_no_blocks(tmp_path):
    scalars = {name: value for name, value in SCALARS.items() if name != "E"}
    plant, _ = loaded(saved(tmp_path, {"A": -2.0, "B": 1.0, "C": 3.0, "Co": 1.0, "e": 0.1} | scalars))
    np.testing.assert_allclose(plant.system.response(S).ravel(), 3 / (S + 2))


@pytest.mark.parametrize("clutter", [SCALARS, {"Ac": A, "Bc": B}, {"Ak": AD / 2, "Bk": BD, "Ck": C}], ids="-".join)
def test_a_discrete_plant_keeps_its_sample_time_among_other_variables(tmp_path, clutter):
    plant, note = loaded(saved(tmp_path, DISCRETE | {"Ts": 0.1} | clutter))
    assert (plant.dt, plant.system.A.tolist()) == (0.1, AD.tolist())
    assert "a discrete system" in note


def test_a_scalar_is_not_taken_for_a_discretised_copy(tmp_path):
    """Backward Euler turns the pole −0.5 into 0.8 at dt = 0.5."""
    assert loaded(saved(tmp_path, {"A": -0.5, "B": 1.0, "C": 1.0, "Ts": 0.5, "zeta": 0.8}))[0].dt == 0.5


def test_a_sample_rate_counts_only_beside_a_plant_that_is_plainly_discrete(tmp_path):
    assert loaded(saved(tmp_path, DISCRETE | {"fs": 10.0}))[0].dt == 0.1
    assert_is_the_plant(loaded(saved(tmp_path, PLANT | {"fs": 10.0}))[0])


@pytest.mark.parametrize(
    "state_matrix",
    [A, [[-1.5, 1], [0, 0.5]], [[0, 1], [-1.2, 0]], [[0, 1], [0, 0]], [[0, 1], [-0.25, -0.4]], [[0, 1], [9.81, 0]]],
)
def test_a_sample_time_beside_poles_that_look_continuous_is_taken_and_both_readings_are_named(tmp_path, state_matrix):
    plant, notes = loaded(saved(tmp_path, PLANT | {"A": state_matrix, "dt": 0.01, "t": np.arange(0, 1, 0.01)}))
    assert plant.dt == 0.01
    assert re.search("two ways.*dt = 0 .*dt = 0.01", notes)
    assert "two ways" not in loaded(saved(tmp_path, DISCRETE | {"dt": 0.1, "m": 1.0}))[1]


@pytest.mark.parametrize(
    "variables",
    [PLANT | {"m": 1.0, "delay": 0.5}, PLANT | {"delays": [0.1, 0.2, 0.3]}, DISCRETE | {"Ts": 0.1, "delay": 3}],
)
def test_a_loose_delay_that_may_be_something_else_is_passed_over_with_a_note(tmp_path, variables):
    plant, notes = loaded(saved(tmp_path, variables))
    assert plant.system.A.tolist() == variables["A"].tolist()
    assert re.search("may be the delay.*io_delay", notes)


def test_a_matrix_E_among_other_variables_is_named_as_the_descriptor_and_can_be_left_out(tmp_path):
    path = saved(tmp_path, PLANT | {"E": 2 * np.eye(2), "m": 1.0})
    plant, notes = loaded(path)
    assert plant.system.A.tolist() == (A / 2).tolist()
    assert "E is read as the descriptor matrix" in notes
    problem = tmp_path / "problem.json"
    goal = {"norm": "hinf", "from": "u", "to": "y"}
    tables = {"plant": {"file": path.name, "E": []}, "controller": {"D": 0}, "minimize": [goal]}
    problem.write_text(json.dumps({"format": 1} | tables))
    with notes_to(lambda text: None):
        assert_is_the_plant(pg.load(problem).plant)


def test_a_block_that_fits_keeps_its_signal(tmp_path):
    plant, _ = loaded(saved(tmp_path, PLANT | SCALARS | {"Bd": B, "Cz": np.eye(2), "Co": C, "Dzd": B}))
    assert (dict(plant.inputs), dict(plant.outputs)) == ({"u": 1, "d": 1}, {"y": 1, "z": 2, "o": 1})
    assert plant.channel("d", "z").D.tolist() == B.tolist()


@pytest.mark.parametrize(
    ("variables", "cause"),
    [
        (DISCRETE | {"Ad": A, "Bd": B, "Ts": 0.3}, "two ways.*Ts belongs to Ad"),
        ({"Ad": AD, "Bd": BD, "Cd": C}, "looks discrete"),
        ({"one": PLANT, "two": POLYNOMIALS}, 'several systems: one, two.*"rig.npz:one"'),
        ({"A": -2.0, "B": 1.0, "C": 3.0, "m": 1.0, "E": 2e11}, "E may be the descriptor matrix"),
        ({"sys": PLANT | {"InternalDelay": 0.5}}, "InternalDelay"),
        ({"sys": PLANT | {"SensorDelay": 0.5}}, "SensorDelay is not understood"),
        (PLANT | SCALARS | {"Bw": B.T}, "B.w .*transposed"),
        (PLANT | SCALARS | {"B": B.T}, "B.u .*transposed"),
        (PLANT | SCALARS | {"D": [[1.0, 2.0]]}, "D.y.u is 1×2"),
        (PLANT | {"Bw": B, "Dw": 1.0}, "Dw looks like a direct term"),
    ],
)
def test_what_is_in_doubt_is_refused_with_the_readings(tmp_path, variables, cause):
    with pytest.raises(InputError, match=cause):
        loaded(saved(tmp_path, variables))


def test_a_few_numbers_do_not_stand_in_for_an_object(tmp_path):
    with pytest.raises(InputError, match=r"G is a MATLAB object.*ssdata"):
        loaded(saved(tmp_path, {"G": OBJECT, "a": 1.0, "b": 2.0, "c": 3.0}, ".mat"))


def test_a_reading_can_be_chosen(tmp_path):
    path = saved(tmp_path, PLANT | {"Ad": AD, "Bd": BD, "Ts": 0.1, "K": {"num": 2.0, "den": 1.0}})
    copy = loaded(f"{path}:Ad")[0]
    assert (copy.dt, copy.system.A.tolist(), copy.system.C.tolist()) == (0.1, AD.tolist(), C.tolist())
    assert loaded(f"{path}:K")[0].system.D.tolist() == [[2]]
    with pytest.raises(InputError, match=r"no system called 'G'\. Its systems are: A, Ad, K"):
        loaded(f"{path}:G")
    path = saved(tmp_path, PLANT | {"dt": 0.01, "t": np.arange(0, 1, 0.01)})
    assert_is_the_plant(loaded(path, dt=0)[0])
    assert loaded(path, dt=0.01)[0].dt == 0.01


@pytest.mark.parametrize(
    ("variables", "suffix"),
    [
        ({"sys": PLANT | {"InputDelay": 0.5}}, ".mat"),
        ({"sys": PLANT | {"InputDelay": 0.2, "OutputDelay": 0.3}}, ".npz"),
        ({"G": POLYNOMIALS | {"ioDelay": 0.5}}, ".npz"),
        (PLANT | SCALARS | {"InputDelay": 0.5}, ".npz"),
        (POLYNOMIALS | {"delay": 0.5}, ".npz"),
    ],
)
def test_a_delay_is_kept(tmp_path, variables, suffix):
    assert_is_the_plant(loaded(saved(tmp_path, variables, suffix))[0], delay=0.5)


def test_num_and_den_may_be_columns(tmp_path):
    path = saved(tmp_path, {"num": [[0.0], [0.0], [1.0]], "den": [[1.0], [3.0], [2.0]]}, ".mat")
    assert_is_the_plant(loaded(path)[0])


def test_the_cells_of_tfdata_are_a_transfer_matrix(tmp_path):
    num, den = [[[0, 1], [2]], [[1, 0], [0, 0, 1]]], [[[1, 1], [1]], [[1, 4], [1, 3, 2]]]
    system = read_system(saved(tmp_path, {"num": cell(num), "den": cell(den)}, ".mat"))
    np.testing.assert_allclose(system.response(S).transpose(1, 2, 0), [[1 / (S + 1), 2 + 0 * S], [S / (S + 4), G]])


def test_the_cells_of_zpkdata_may_hold_complex_roots(tmp_path):
    variables = {"z": cell([[[], [-3.0]]]), "p": cell([[[-1 + 2j, -1 - 2j], [-1.0]]]), "k": [[5.0, 2.0]]}
    system = read_system(saved(tmp_path, variables, ".mat"))
    np.testing.assert_allclose(system.response(S)[:, 0].T, [5 / (S**2 + 2 * S + 5), 2 * (S + 3) / (S + 1)])


def test_a_log_too_large_to_unpack_does_not_hide_the_plant(tmp_path, monkeypatch):
    monkeypatch.setattr(variables_module, "MAX_FILE_BYTES", 8000)
    plant, note = loaded(saved(tmp_path, PLANT | {"log": np.zeros((3, 2000))}, ".mat"))
    assert_is_the_plant(plant)
    assert note.endswith("Passed over: log.")


@pytest.mark.filterwarnings("ignore:.*Passed over")
@pytest.mark.parametrize("key", ["plant", "tracking"])
def test_a_problem_holds_all_that_was_read_from_its_file(tmp_path, key):
    path = saved(tmp_path, SCALARS | {"sys": PLANT | {"A": 2 * A, "B": 2 * B, "E": 2 * np.eye(2), "InputDelay": 0.5}})
    problem = tmp_path / "problem.json"
    source = {"file": "rig.npz:sys"}
    problem.write_text(json.dumps({"plant": source if key == "plant" else {"tracking": source}}))
    problem.write_text(json.dumps(pg.load(problem).file.to_dict()))
    path.unlink()
    found = pg.load(problem).plant.channel("u", "y" if key == "plant" else "z").response(S).ravel()
    np.testing.assert_allclose(found, G * np.exp(-0.5 * S))


def test_a_problem_may_delay_single_signals_by_a_swept_time(tmp_path):
    problem = tmp_path / "problem.toml"
    problem.write_text(
        "sweep.T = [0.5]\n[plant]\nA = '[0 1; -2 -3]'\nB.w = [0, 1]\nB.u = [0, 1]\nC = [1, 0]\nInputDelay.u = '2*T'"
    )
    found = pg.load(problem).plant.at({"T": 0.5}).system.response(S)[:, 0].T
    np.testing.assert_allclose(found, [G, G * np.exp(-S)])


def test_random_workspaces_are_read_or_refused(tmp_path):
    names = "A B C D E a b c d e B1 C1 D12 Bw Dzw Ad Bd Co Ts dt fs num den dend z p k InputDelay delay Variable sys"
    values = [0, -1, 0.5, np.nan, 1e308, [], [1, 2], [[1], [2]], A, AD, B, C, [[1j]], [[[1]]], "x", PLANT, {"y": 1}]
    rng, outcomes = random.Random(0), set()
    for _ in range(200):
        variables = dict(rng.choice([{}, PLANT, DISCRETE | {"Ts": 0.1}, POLYNOMIALS]))
        variables |= {name: rng.choice(values) for name in rng.choices(names.split(), k=3)}
        try:
            loaded(saved(tmp_path, variables))
            outcomes.add("read")
        except InputError:
            outcomes.add("refused")
    assert outcomes == {"read", "refused"}


@pytest.mark.filterwarnings("ignore:.*Passed over")
def test_a_continuous_process_is_not_put_on_the_time_base_of_its_problem(tmp_path):
    saved(tmp_path, PLANT | {"Ad": AD, "Bd": BD, "Ts": 0.1})
    (tmp_path / "problem.toml").write_text("[plant]\ntracking.file = 'rig.npz'\ndt = 0.1")
    with pytest.raises(InputError, match="Mixed time bases"):
        pg.load(tmp_path / "problem.toml")
