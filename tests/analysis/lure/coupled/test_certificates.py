"""Certificates by the multivariable tests, and their rechecks."""

import json

import numpy as np
import pytest

from peakgain.analysis.lure.criteria.certify import certify
from peakgain.analysis.lure.criteria.polyhedral import polyhedral_bound
from peakgain.analysis.lure.criteria.recheck import recheck
from peakgain.analysis.norms import hinf_norm, peak_gain
from peakgain.models.errors import InputError
from peakgain.models.nonlinear.dynamic import dynamic_loop
from peakgain.models.nonlinear.lure import Lure
from peakgain.models.nonlinear.matrix_sector import MatrixSector, NormBounded
from peakgain.models.nonlinear.piecewise import PiecewiseAffine
from peakgain.models.nonlinear.polytope_saturation import PolytopeSaturation
from peakgain.models.nonlinear.qp import QuadraticProgram
from peakgain.models.nonlinear.scalar import Saturation
from peakgain.models.nonlinear.takagi_sugeno import TakagiSugeno
from peakgain.models.plant import Plant
from peakgain.models.transforms.contraction import Contraction
from peakgain.models.transforms.multiplier import Multiplier
from peakgain.models.transforms.polyhedral import Polyhedral
from peakgain.models.transforms.zames_falb import ZamesFalb
from tests.analysis.lure.coupled.maps import lags, papers_loop

PAPERS_T, PAPERS_S = [[2, -1], [0, 1]], [[0, 1], [0.5, 0.5], [0.5, -0.5]]
SQUARE = PolytopeSaturation([[1, 1], [1, -1], [-1, 1], [-1, -1]], [1, 1, 1, 1])


def resonant(gain, phi, **claims):
    """q = −gain/(s² + 0.2 s + 1)·p. For slopes in [0, 1] the circle criterion ends at the gain 0.44."""
    return Lure(Plant([[0, 1], [-1, -0.2]], {"p": [0, -gain]}, {"q": [1, 0]}), phi, **claims)


def stored(certificate):
    return json.loads(json.dumps(certificate.to_dict(), allow_nan=False))


@pytest.mark.parametrize(("rho", "polyhedral", "circle"), [(0.434, 0.8687, 0.9995), (0.499, 0.9988, 1.2597)])
def test_the_papers_quadratic_program_has_its_four_norms(rho, polyhedral, circle):
    loop = papers_loop(rho)
    assert peak_gain(polyhedral_bound(loop).transform(loop.plant).channel("p", "q")).value == pytest.approx(
        polyhedral, abs=5e-5
    )
    sector = Multiplier(np.eye(4), np.kron([[0, 0.5], [0.5, -1]], np.eye(2)))
    assert hinf_norm(sector.transform(loop.plant).channel("p", "q")).value == pytest.approx(circle, abs=5e-5)


@pytest.mark.parametrize(("rho", "kind", "margin"), [(0.434, "l2", 1 - 0.99949684), (0.499, "bibo", 1 - 0.99883222)])
def test_the_papers_quadratic_program_is_certified_with_its_margins(rho, kind, margin):
    certificate = certify(papers_loop(rho))
    assert (certificate.kind, certificate.basis, certificate.margin) == (
        kind,
        "derived",
        pytest.approx(margin, abs=1e-7),
    )


def test_the_papers_quadratic_program_is_l2_at_0_43_and_unproved_at_0_7():
    assert [certify(papers_loop(rho)).kind for rho in (0.43, 0.7)] == ["l2", "none"]


CASES = {
    "qp, circle": (lambda: papers_loop(0.43), "matrix-circle", "derived"),
    "qp, faces": (lambda: papers_loop(0.499), "polyhedral", "derived"),
    "qp, the user's norms": (
        lambda: papers_loop(0.499, polyhedral=Polyhedral(PAPERS_T, PAPERS_S)),
        "polyhedral",
        "derived",
    ),
    "qp off the origin": (lambda: lags(0.5, QuadraticProgram(1, [[-1]], [-2])), "matrix-circle", "derived"),
    "large qp": (
        lambda: lags(0.9 * np.eye(6), QuadraticProgram(np.eye(6), np.eye(6), np.ones(6), fineness=1)),
        "matrix-circle",
        "derived",
    ),
    "polytope": (lambda: lags(5 * np.eye(2), SQUARE), "polyhedral", "derived"),
    "blend": (
        lambda: lags(np.eye(2), TakagiSugeno([[[0, 9], [0, 0]], [[0, -9], [0, 0]]], ["1", "q1^2"])),
        "matrix-circle",
        "derived",
    ),
    "coupled formulas": (lambda: lags(np.eye(2), ["9*tanh(q1 + q2)", "0.5*q2 + sin(q1*q2)"]), "polyhedral", "derived"),
    "sector": (lambda: lags(np.eye(2), MatrixSector(-np.eye(2), np.eye(2) / 2)), "matrix-circle", "given"),
    "2-norm with an offset": (lambda: lags(0.7 * np.eye(2), NormBounded(1, k=2)), "polyhedral", "given"),
    "the user's norms, unproved": (
        lambda: lags(
            0.6 * np.eye(2), ["sqrt(q1^2 + q2^2)"] * 2, polyhedral=Polyhedral(np.eye(2), np.eye(2), radius=1.5)
        ),
        "polyhedral",
        "given",
    ),
    "scaled": (lambda: lags([[0, 30], [0.02, 0]], ["sin(t)*q1", "sin(t)*q2"]), "scaled-circle", "derived"),
    "scaled far out": (
        lambda: lags([[0, 30], [0.02, 0]], ["abs(q1) + 9*tanh(q1)", "abs(q2)"]),
        "scaled-asymptotic-sector",
        "derived",
    ),
    "zames-falb": (lambda: resonant(0.6, Saturation(), multiplier=ZamesFalb("0.9/(s + 1)")), "multiplier", "derived"),
    "zames-falb, qp": (
        lambda: resonant(0.6, QuadraticProgram(1, 1, 1), multiplier=ZamesFalb("0.9/(s + 1)")),
        "multiplier",
        "derived",
    ),
    "iqc": (
        lambda: resonant(
            0.6,
            "tanh(q)",
            multiplier=Multiplier([["(s + 0.1)/(s + 1)", "-(s + 0.1)/(s + 1)"], ["0", "1"]], [[0, 1], [1, 0]]),
        ),
        "multiplier",
        "given",
    ),
    "contraction": (
        lambda: lags(0.6 * np.eye(2), ["sqrt(q1^2 + q2^2)"] * 2, multiplier=Contraction(np.diag([1.5, 1.5, 1, 1]))),
        "contraction",
        "given",
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_each_test_certifies_its_case_and_its_stored_witness_gives_the_same(case):
    build, test, basis = CASES[case]
    certificate = certify(build())
    assert (certificate.test, certificate.basis) == (test, basis), certificate.reason
    again = recheck(build(), None, stored(certificate))
    assert (again.kind, again.basis, again.margin) == (
        certificate.kind,
        basis,
        pytest.approx(certificate.margin, abs=1e-6),
    )


@pytest.mark.parametrize(
    ("case", "key", "change"),
    [
        ("qp, circle", "R", lambda R: 0.9 * R),
        ("qp, circle", "W", lambda W: W * [1, 2]),
        ("qp, circle", "W", lambda W: 0 * W),
        ("qp off the origin", "about", lambda about: about + 1),
        ("qp, faces", "S", lambda S: 0.9 * S),
        ("qp, faces", "k", lambda k: k / 9),
        ("qp, faces", "T", lambda T: T[:1]),
        ("coupled formulas", "center", lambda center: 0 * center),
        ("the user's norms, unproved", "radius", lambda radius: radius * 0.99),
        ("scaled", "scaling", lambda scaling: -scaling),
        ("scaled far out", "radius", lambda radius: radius / 2),
    ],
)
def test_a_witness_that_was_changed_proves_nothing(case, key, change):
    loop = CASES[case][0]()
    document = stored(certify(loop))
    document["witness"][key] = change(np.array(document["witness"][key])).tolist()
    assert recheck(loop, None, document).kind == "none"


def test_a_stored_multiplier_proves_nothing_for_a_loop_that_does_not_claim_it():
    assert recheck(resonant(0.6, "tanh(q)"), None, stored(certify(CASES["iqc"][0]()))).kind == "none"


def test_a_scaling_is_never_applied_to_a_coupled_map():
    # G is triangular, so a scaling would make it as small as one likes. But φ swaps the channels: the loop diverges.
    loop, scaled = (
        lags([[0, 30], [0, 0]], TakagiSugeno([[[0, 0], [1, 0]], np.zeros((2, 2))], ["1", "0"])),
        CASES["scaled"][0](),
    )
    assert certify(loop).kind == recheck(loop, None, stored(certify(scaled))).kind == "none"


def test_the_best_scaling_of_two_lags_in_a_ring_gives_their_geometric_mean():
    assert 1 - certify(CASES["scaled"][0]()).margin == pytest.approx(np.sqrt(30 * 0.02), rel=2e-3)


def test_the_circle_criterion_alone_fails_where_the_multiplier_holds():
    assert certify(resonant(0.6, Saturation())).kind == "bibo"


@pytest.mark.parametrize(
    "build",
    [
        lambda: lags(np.eye(2) / 9, NormBounded(1, phi=["q1 + 0.01*q2", "q2"])),
        lambda: lags(np.eye(2) / 9, NormBounded(1, k=5, phi=["q1*(1 + tanh(q2/1e7)/100)", "q2"])),
        lambda: papers_loop(0.6, polyhedral=Polyhedral(PAPERS_T, PAPERS_S, k=100, radius=0.8)),
        lambda: resonant(0.6, Saturation(), multiplier=Multiplier([["0.1*(s + 2)/(s + 1)", "0"], ["0", "1"]])),
        # A bounded φ has harmonics where this Ψ11 is small, though its gain at each one frequency is within bounds.
        lambda: resonant(
            0.6, Saturation(), multiplier=Multiplier([["1.1*(s^2 + 1e-4*s + 4)/(s^2 + 1e-3*s + 4)", "0"], ["0", "1"]])
        ),
        lambda: lags(2, "abs(q)", multiplier=Contraction([["(s + 0.2)/(s + 1)", "0"], ["0", "1"]], k=3)),
    ],
)
def test_a_claim_with_a_counter_example_is_refused(build):
    with pytest.raises(InputError, match="is false"):
        certify(build())


def test_a_zames_falb_filter_that_dips_below_zero_is_proved_only_for_an_odd_map():
    multiplier = ZamesFalb("0.9/(s + 1) - 0.01/(s + 0.5)")
    assert certify(resonant(0.6, Saturation(), multiplier=multiplier)).basis == "derived"
    certificate = certify(resonant(0.6, "max(-1, min(2, q))", multiplier=multiplier))
    assert (certificate.kind, certificate.basis) != ("l2", "derived")


def test_a_zames_falb_filter_needs_a_peak_gain_below_one():
    with pytest.raises(InputError, match=r"peak gain of 1\.5"):
        certify(resonant(0.6, Saturation(), multiplier=ZamesFalb("-1.5/(s + 1)")))


def test_a_zames_falb_multiplier_is_not_used_for_a_map_that_changes_with_time():
    assert certify(resonant(0.6, "q*(1 + sin(2*t))/2", multiplier=ZamesFalb("0.9/(s + 1)"))).kind == "none"


def test_an_unstable_dynamic_non_linearity_is_stabilised_by_the_system_round_it():
    block = Lure(Plant([[1]], {"p": 1, "w": 1}, {"q": 1, "z": 1}), "abs(q) + 5*tanh(q)")
    outer = Plant([], {"p": np.zeros((0, 1))}, {"q": np.zeros((1, 0))}, {("q", "p"): -3})
    loop = dynamic_loop(outer, block)
    assert peak_gain(loop.plant.channel("p", "q")).value == pytest.approx(1 / (3 - 1))
    assert (certify(block).kind, certify(loop).kind) == ("none", "bibo")


@pytest.mark.parametrize(
    "formula",
    [
        "1e17*q1 + 3*q1 - 1e17*q1 + q2",
        "1e17*q1 + (3*q1 + 0.1*tanh(q2)) - 1e17*q1",
        "(1e17*q1 + q2)/3 - 33333333333333332*q1",
        "abs(1e17*q1 + 3*q1 - 1e17*q1 + q2)",
    ],
)
def test_large_coefficients_that_cancel_do_not_hide_a_small_one(formula):
    # x1′ = −x1 + p1, and φ1 has a slope of 4/3 or more in q1, so x1 grows without bound.
    assert not certify(Lure(Plant(-np.eye(2), {"p": np.eye(2)}, {"q": np.eye(2)}), [formula, "0"]))


@pytest.mark.parametrize("unit", [1e-12, 1e-3, 1e6, 1e12])
@pytest.mark.parametrize("kind", ["formulas", "triangular", "shifted", "blend"])
def test_the_units_of_a_channel_do_not_decide_a_coupled_verdict(kind, unit):
    # In like units each φ has a gain of at most 0.8, and the plant one of 1.17.
    D, inverse, q2 = np.diag([1, unit]), np.diag([1, 1 / unit]), f"q2/{unit}"
    models = np.array([[[0.5, 0.2], [0, 0.3]], [[0, -0.2], [0.4, 0]]])
    phi = {
        "formulas": [f"0.4*sin(q1 + {q2})", f"0.4*{unit}*sin(q1 - {q2})"],
        "triangular": [f"0.4*sin(q1 + {q2})", "0"],
        "shifted": [f"0.3*sin(q1 + {q2}) + 1", f"0.3*{unit}*cos(q1 - {q2})"],
        "blend": TakagiSugeno(D @ models @ inverse, ["1", "q1^2"]),
    }[kind]
    loop = Lure(Plant([[-1, 0.3], [0, -1]], {"p": inverse}, {"q": D}), phi)
    certificate = certify(loop)
    assert certificate.kind == "l2"
    assert recheck(loop, None, stored(certificate)).margin == pytest.approx(certificate.margin)
    W, R, center = (np.array(certificate.witness[key]) for key in ("W", "R", "center"))
    rest, phi = np.array(certificate.steady_state), loop.nonlinearity
    for q in np.random.default_rng(0).normal(size=(50, 2)) @ D:
        assert np.linalg.norm(W @ (phi(rest + q) - phi(rest) - center @ q)) <= (1 + 1e-9) * np.linalg.norm(R @ q)


@pytest.mark.parametrize("unit", [1e-12, 1e12])
@pytest.mark.parametrize("kind", ["formulas", "pieces"])
def test_the_units_of_a_channel_do_not_decide_whether_a_coupled_loop_is_bounded(kind, unit):
    # In like units and far out, each φ has a gain of at most 0.6, and the plant a peak gain of 1.34.
    D, inverse = np.diag([1, unit]), np.diag([1, 1 / unit])
    if kind == "formulas":
        phi = [f"0.3*abs(q1 - q2/{unit}) + 3*tanh(q1)", f"0.3*abs(q2 + {unit}*q1)"]
    else:
        slope, border = D @ [[0.4, 0.2], [-0.3, 0.3]] @ inverse, np.ones((1, 2)) @ inverse
        phi = PiecewiseAffine(
            [{"L": side * border, "b": [0], "slope": side * slope, "offset": [-side, 0]} for side in (1, -1)]
        )
    loop = Lure(Plant([[-1, 0.3], [0.1, -1]], {"p": inverse}, {"q": D}), phi)
    assert recheck(loop, None, stored(certify(loop))).certified


@pytest.mark.parametrize("unit", [1e-12, 1e-10, 1, 1e10, 1e12])
def test_the_extent_of_a_polytope_holds_in_any_units(unit):
    # q1 ≤ 1 + 2·q2, within a square of half-width 3, reaches q1 = 3. Without its term in q2 it would end at 1.
    faces = np.array([[1, -2], [1, 0], [-1, 0], [0, 1], [0, -1]]) / [1, unit]
    assert PolytopeSaturation(faces, [1, 3, 0.5, 3, 3]).extent == pytest.approx([3, 3 * unit], rel=1e-8, abs=0)


def two_pieces(border, left, right):
    """The lag x′ = −x + p round a map with the (slope, offset) `left` up to the border, and `right` beyond."""
    pieces = [
        {"L": [[side]], "b": [side * border], "slope": [[slope]], "offset": [offset]}
        for side, (slope, offset) in ((1, left), (-1, right))
    ]
    return Lure(Plant([[-1]], {"p": 1}, {"q": 1}), PiecewiseAffine(pieces))


@pytest.mark.parametrize(("corner", "left", "right"), [(0.3, (0.1, 0.27), (0.2, 0.24)), (7, (-0.7, 11.9), (0.3, 4.9))])
def test_a_steady_state_may_be_where_two_pieces_meet(corner, left, right):
    certificate = certify(two_pieces(corner, left, right))
    assert (certificate.kind, certificate.steady_state) == ("l2", (pytest.approx(corner),))


def test_a_jump_that_is_small_beside_the_steady_state_still_counts():
    # Both 5e13 and 5e13 + 1 are equilibria.
    assert certify(two_pieces(5e13 + 0.5, (0, 5e13), (0, 5e13 + 1))).kind == "bibo"
