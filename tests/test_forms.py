"""Every form of a system, given to every public function that takes one, has the same norm.

The systems are G = M·g with a constant M and a lag g, so that the norms have closed forms. In continuous time
g = 1/(s + 2), and in discrete time g = 0.25/(z − 0.5). Both are positive, so the H∞ norm is σ̄(M)·g(DC) = σ̄(M)/2.
"""

import json
from types import SimpleNamespace

import control
import numpy as np
import pytest
from scipy import signal, sparse

import peakgain as pg
from peakgain.runs.files.system import read_system

SISO, MIMO = np.array([[0.8]]), np.array([[0.8, 0.2], [-0.1, 0.4]])
DT = 0.1


def forms_of(M, dt):
    """Each form by name, with whether it states its own time base."""
    gain, pole, variable = (1.0, -2.0, "s") if dt is None else (0.25, 0.5, "z")
    n = len(M)
    A, B, C, D = pole * np.eye(n), gain * np.eye(n), M, np.zeros((n, n))

    def each(entry):
        rows = [[entry(float(gain * m)) for m in row] for row in M]
        return rows[0][0] if n == 1 else rows

    num, den, text = each(lambda k: [k]), each(lambda k: [1, -pole]), each(lambda k: f"{k}/({variable} - ({pole}))")
    matrices, timing = {"A": A, "B": B, "C": C, "D": D}, {} if dt is None else {"dt": dt}
    E = np.eye(n) + np.triu(np.ones((n, n)))
    stated = {
        "(A, B, C, D, dt)": (A, B, C, D, dt),
        "(num, den, dt)": (num, den, dt),
        "(text, dt)": (text, dt),
        "dict of matrices": matrices | {"dt": dt or 0},
        "MATLAB's struct": {"a": A, "b": B, "c": C, "d": D, "e": [], "Ts": dt or 0, "InputDelay": np.zeros((n, 1))},
        "dict of roots": {"zeros": each(lambda k: []), "poles": [pole], "gain": gain * M, "dt": dt or 0},
        "descriptor": SimpleNamespace(A=E @ A, B=E @ B, C=C, D=D, E=E, dt=dt),
        "SamplingPeriod": SimpleNamespace(num=num, den=den, SamplingPeriod=dt),
        "scipy ss": signal.StateSpace(A, B, C, D, **timing),
        "control ss": control.ss(A, B, C, D, dt or 0),
        "control tf": control.tf(num, den, dt or 0),
        "Controller": pg.Controller(A, B, C, D, dt),
        "Plant": pg.Plant(A, {"u": B}, {"y": C}, dt=dt),
        "channel": pg.Plant(A, {"w": B}, {"z": C}, dt=dt).channel("w", "z"),
    }
    if n == 1:
        stated["scipy tf"] = signal.TransferFunction(num, den, **timing)
        stated["scipy zpk"] = signal.ZerosPolesGain([], [pole], num[0], **timing)
        stated["columns"] = (np.array([[0.0], num]), np.array(den)[:, None], dt)
    unstated = {
        "(A, B, C, D)": (A, B, C, D),
        "[A, B, C, D]": [A.tolist(), B.tolist(), C.tolist(), D.tolist()],
        "sparse": (sparse.csr_array(A), sparse.csr_array(B), C, 0),
        "(num, den)": (num, den),
        "text": text,
        "dict of polynomials": {"num": num, "den": den},
        "control, open": control.ss(A, B, C, D, None if dt is None else True),
    }
    return [(name, form, True) for name, form in stated.items()] + [(*pair, False) for pair in unstated.items()]


def wire(n, dt):
    """The plant z = u, q = u, y = w + p. Its closed loop from w to z is the controller itself."""
    one, none = np.eye(n), np.zeros((n, 1))
    B, C = dict.fromkeys("wup", none.T), dict.fromkeys("zyq", none)
    D = dict.fromkeys([("z", "u"), ("q", "u"), ("y", "w"), ("y", "p")], one)
    return pg.Plant([[-1 if dt is None else 0]], B, C, D, dt)


def hinf(system):
    return pg.hinf_norm(system).value


def uses_with_a_time_base(form, n, dt):
    """The H∞ norm by way of each function that knows the sample time from a plant or an argument."""
    plant, one = wire(n, dt), np.eye(n)
    problem = pg.Problem(pg.Gain(), pg.Hinf(plant, "w", "z"))
    yield "as_plant", hinf(pg.as_plant(form, dt=dt))
    yield "Plant.named", hinf(pg.Plant.named(form, {"w": n}, {"z": n}, dt))
    yield "tracking_loop", hinf(pg.tracking_loop(form, dt=dt).channel("d", "z"))
    yield "Plant.closed", hinf(plant.closed(form).channel("w", "z"))
    yield "Problem.evaluate", problem.evaluate(form).objective
    yield "Problem", pg.Problem(form, pg.Hinf(plant, "w", "z")).solve().objective
    for side in "wz":
        goal = pg.Hinf(plant, "w", "z", weights={side: form})
        yield f"weight on {side}", pg.Problem(pg.Gain(), goal).evaluate(one).objective
    plant.check_controller(form)


def cases(*, is_stated_only):
    for M in (SISO, MIMO):
        for dt in (None, DT):
            for name, form, is_stated in forms_of(M, dt):
                if is_stated or dt is None or not is_stated_only:
                    yield pytest.param(form, M, dt, id=f"{name}-{len(M)}x{len(M)}-{'discrete' if dt else 'continuous'}")


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("form", "M", "dt"), list(cases(is_stated_only=False)))
def test_a_plant_a_process_a_weight_and_a_controller_take_every_form(form, M, dt):
    found = dict(uses_with_a_time_base(form, len(M), dt))
    assert found == pytest.approx(dict.fromkeys(found, np.linalg.norm(M, 2) / 2), rel=1e-6)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("form", "M", "dt"), list(cases(is_stated_only=True)))
def test_the_norms_and_save_take_every_form(form, M, dt, tmp_path):
    energy = 1 / 4 if dt is None else 0.25**2 / (1 - 0.5**2)  # of g's impulse response
    assert hinf(form) == pytest.approx(np.linalg.norm(M, 2) / 2)
    assert pg.peak_gain(form).value == pytest.approx(np.abs(M).sum(axis=1).max() / 2)
    assert pg.h2_norm(form).value == pytest.approx(np.linalg.norm(M) * np.sqrt(energy))
    assert pg.worst_input(form).values[0].tolist() == np.sign(M[0]).tolist()
    if len(M) == 1:
        assert hinf(pg.ZamesFalb(form).filter) == pytest.approx(M.item() / 2)
    pg.save(tmp_path / "G.json", form)
    assert hinf(pg.load_plant(tmp_path / "G.json")) == pytest.approx(np.linalg.norm(M, 2) / 2)
    assert pg.load_plant(tmp_path / "G.json").dt == dt


@pytest.mark.parametrize("dt", [None, DT])
@pytest.mark.parametrize("M", [SISO, MIMO], ids=["1x1", "2x2"])
def test_a_file_takes_the_forms_of_a_dictionary(M, dt, tmp_path):
    for name, form, _ in forms_of(M, dt):
        if isinstance(form, dict):
            table = form if "Ts" in form else form | {"dt": dt or 0}
            (tmp_path / "G.json").write_text(json.dumps(table, default=np.ndarray.tolist))
            (tmp_path / "problem.json").write_text('{"plant": {"tracking": {"file": "G.json"}}}')
            process = pg.load(tmp_path / "problem.json").plant.channel("d", "z")
            for system in (read_system(tmp_path / "G.json"), pg.load_plant(tmp_path / "G.json"), process):
                assert (hinf(system), system.dt) == (pytest.approx(np.linalg.norm(M, 2) / 2), dt), name


@pytest.mark.parametrize(("M", "dt"), [(SISO, None), (MIMO, DT)], ids=["1x1-continuous", "2x2-discrete"])
def test_a_simulation_a_certificate_and_a_start_take_every_form(M, dt):
    """The controller alone joins w to z and p to q. Under w = 1, z settles at the row sums of M/2."""
    plant, n = wire(len(M), dt), len(M)
    loop, problem = pg.Lure(plant, pg.Saturation()), pg.Problem(pg.FixedOrder(n), pg.Hinf(plant, "w", "z"))
    margins = []
    for name, form, _ in forms_of(M, dt):
        run = pg.simulate(plant, form, until=10, disturbances={"w": ["1"] * n})
        assert run.signals["z"][-1] == pytest.approx(M.sum(axis=1) / 2, rel=1e-4), name
        margins.append(pg.certify(loop, form).margin)
        start = problem.solve(start=[form], starts=1, workers=1, seconds=1e-6)
        assert start.objective <= np.linalg.norm(M, 2) / 2 * (1 + 1e-6), name
    assert min(margins) > 0
    assert margins == pytest.approx([margins[0]] * len(margins), rel=1e-3)
