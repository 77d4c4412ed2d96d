"""peakgain reproduce. The slip-stick search takes minutes, so here a static gain stands at each point of its front."""

from dataclasses import replace
from pathlib import Path

import pytest

import peakgain as pg
from peakgain.models.statespace import state_space
from peakgain.runs.paper import finding, parts, slipstick
from peakgain.runs.paper.finding import Drawing, Finding, numbers, statement
from peakgain.runs.sweeps.front import Front
from peakgain.runs.sweeps.sectors import best_sector

PNG = b"\x89PNG"


def test_the_parts_of_finite_order_are_reproduced_and_drawn(command):
    outcome = command("reproduce", "qp", "attractors", "double-scroll", "--json", "--workers", 1)
    assert outcome.code == 0
    ours = {row["quantity"]: row["ours"] for row in outcome.json["findings"]}
    assert ours["Two attractors: peak gain of H0"] == "2.07464"
    assert ours["Peak gain of the paper's PID"] == "5.348"
    assert float(ours["Peak gain of the tuned PID"]) <= 3.85
    assert [Path("out/paper", name).read_bytes()[:4] for name in outcome.json["figures"]] == [PNG] * 2

    # The manual's table has the same rows and verdicts. A search may end in other digits on another machine.
    manual = (Path(__file__).parents[2] / "docs/paper.md").read_text("utf-8")
    for row in Path("out/paper/paper.md").read_text("utf-8").splitlines():
        assert row in manual or "Peak gain of the tuned PID" in row


@pytest.mark.parametrize(
    ("ours", "verdict"), [(5.3449, "agrees"), (5.3451, "unexplained"), (float("nan"), "unexplained")]
)
def test_a_number_agrees_only_if_it_rounds_to_the_papers(ours, verdict):
    assert numbers("", "1.0, 5.34", [1.04, ours]).verdict == verdict


@pytest.mark.parametrize(("holds", "code", "text"), [(True, 0, "No. A slip."), (False, 1, "no cause is known")])
def test_a_difference_fails_the_command_unless_its_cause_is_borne_out(command, monkeypatch, holds, code, text):
    monkeypatch.setitem(
        parts.PARTS, "qp", lambda settings: [statement("Sign", "+", "-").explained("A slip.", is_shown=holds)]
    )
    outcome = command("reproduce", "qp")
    assert (outcome.code, text in outcome.out) == (code, True)


def test_a_number_that_rests_on_missing_data_is_not_counted_as_agreeing(command, monkeypatch):
    monkeypatch.setitem(parts.PARTS, "qp", lambda settings: [numbers("Norm", "3.03", 3.03).incomparable("No weights.")])
    outcome = command("reproduce", "qp")
    assert (outcome.code, "Agree: 0." in outcome.out, "Not comparable: 1." in outcome.out) == (0, True, True)


@pytest.mark.parametrize(("error", "verdict"), [(1, "differs"), (1.0001, "unexplained")])
def test_the_paper_is_called_wrong_only_if_a_second_method_sides_with_us(monkeypatch, error, verdict):
    monkeypatch.setattr(finding, "peak_gain", lambda system: pg.Norm(*[3 * error] * 3))
    all_pass = state_space([[-1]], [[1]], [[2]], [[-1]])  # −δ(t) + 2·exp(−t), whose peak gain is 3
    assert finding.peak_gain_finding("", "2.99", all_pass).verdict == verdict


def test_an_unknown_part_is_refused(command):
    outcome = command("reproduce", "slipstik")
    assert (outcome.code, "slipstick" in outcome.err) == (2, True)


def test_the_sweep_holds_every_centre_that_a_figure_names():
    centers = slipstick.with_named_centers(pg.load("slipstick").contents.grid["center"]).tolist()
    assert {-6.2, -5.9, -5.21, -2.79, -1.29, -1.21, -0.5} <= set(centers)
    assert centers == sorted(set(centers))


def test_a_front_of_the_drill_string_is_judged_and_drawn(monkeypatch):
    loop, c = pg.slipstick(), pg.Parameter("center")
    weights = {"u": "(s + 0.1)/(s + 10)", "e": "1/(s + 0.5)"}
    performance = pg.Hinf(loop.plant, ["r", "w"], ["u", "e"], weights=weights)
    problem = pg.Problem(None, pg.PeakGain(loop.plant.centered(c), "p", "q"), performance <= 6)
    results = [problem.evaluate([[0.4, 0.2]], {c: center}) for center in slipstick.NAMED_CENTERS]
    points = [replace(each, parameters={**each.parameters, "tau": tau}) for tau in (0.1, 1.0) for each in results]
    sectors = [best_sector(loop, point.parameters["center"], point) for point in points]
    nominal = {"objective": results[0].goals[1].value, "controller": results[0].to_dict()["controller"]}
    front = Front(tuple(points), None, sectors=tuple(sectors), steps=({}, nominal, {}, {"succeeded": False}))

    monkeypatch.setattr(slipstick, "DISTURBANCES", {"Load": slipstick.DISTURBANCES["Load"]})
    monkeypatch.setattr(slipstick, "UNTIL", 15.0)
    items = [*slipstick.open_loop(loop), *slipstick.fronts(loop, front), *slipstick.experiments(loop, front)]
    assert [item.name[:9] for item in items if isinstance(item, Drawing) and item.png.startswith(PNG)] == [
        f"figure-0{number}" for number in range(3, 9)
    ]
    found = {item.quantity: (item.ours, item.verdict) for item in items if isinstance(item, Finding)}
    assert found["Unstable poles, blue scenario"] == ("2", "agrees")
    assert found["Slope of φ at infinity"] == ("-0.97970", "agrees")
    assert found["Uncontrolled, the bit keeps sticking"] == ("yes", "agrees")
    assert found["Nominal H∞ norm"] == ("5.259", "incomparable")
    # Points with no certificate are not put down to our weights.
    assert found["At c = −5.9 and −2.79, τ = 0.1, the sector holds, and the loop is bounded"] == ("no", "unexplained")
    # The paper gives no count of points, so its column holds none.
    assert str(len(front)) not in {item.paper for item in items if isinstance(item, Finding)}
