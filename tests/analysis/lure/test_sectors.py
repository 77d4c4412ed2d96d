import math

import casadi as ca
import numpy as np
import pytest
from scipy.optimize import brentq

import peakgain as pg
from peakgain.analysis.lure.criteria.asymptotic import asymptotic_sector
from peakgain.analysis.lure.sectors.graph import graph_of
from tests.analysis.lure.loops import lag


def graph(phi):
    return graph_of(pg.Lure(lag(), phi).channels[0].formula)


@pytest.mark.parametrize(
    ("phi", "sector", "left", "right"),
    [
        (pg.Saturation(2), (0, 1), 0, 0),
        (pg.DeadZone(0.5), (0, 1), 1, 1),
        (pg.PositivePart(), (0, 1), 0, 1),
        ("tanh(2*q) + 0.1*q", (0.1, 2.1), 0.1, 0.1),
        ("sin(q)", (math.cos(4.493409457909064), 1), 0, 0),  # the first root of tan(q) = q
        ("q*sign(q)", (-1, 1), -1, 1),
        ("sqrt(1 + q^2) - 1", (-1, 1), -1, 1),
        ("log(1 + exp(q))", (0, 1), 0, 1),
        ("0.5*q + 2*max(q - 1e30, 0)", (0.5, 2.5), 0.5, 2.5),
        ("q*5*exp(-((q - 1234.5)/1e-7)^2)", (0, 5), 0, 0),
        ("tanh(q)*(1 + 3*exp(-1e12*(t - 77.7)^2))", (0, 4), 0, 0),
        ("atan(q)*t/(1 + t)", (0, 1), 0, 0),
        (lambda q: ca.if_else(q > 0, 2 * q, ca.tanh(q)), (0, 2), 0, 2),
    ],
)
def test_sectors_are_enclosed_and_tight(phi, sector, left, right):
    found = graph(phi)
    assert found.sector.lower <= sector[0]
    assert found.sector.upper >= sector[1]
    assert found.sector.to_list() == pytest.approx(sector, abs=1e-4)
    assert [side.to_list() for side in found.slopes_at_infinity] == [
        pytest.approx([slope, slope], abs=1e-12) for slope in (left, right)
    ]


@pytest.mark.parametrize(
    "phi", ["q^3", "1e-300*q^2", "q*log(1 + log(1 + abs(q)))", "1e-30*q/(q - pi)", "tan(q)", "sqrt(q)", "1e-20*t*q"]
)
def test_what_has_no_sector_gets_none(phi):
    assert not graph(phi).sector.bounded
    assert asymptotic_sector(pg.Lure(lag(), phi), 0, 1e100) is None


def test_the_friction_law_has_the_recomputed_sector():
    found = graph(pg.Friction(6.5044, 1.002e-4, 28.8697, 17.3218, 0.1537))
    assert found.sector.to_list() == pytest.approx([-13.130, 0.669], abs=1e-3)
    assert found.asymptotic_sector.to_list() == pytest.approx([-0.97970] * 2, abs=2e-4)


def test_l_bounds_the_centred_non_linearity_up_to_m():
    """For ψ = 2·tanh(q) − 0.1·q and the radius 0.3, M solves 2·tanh(M) = 0.4·M, and ψ peaks where cosh²(q) = 20."""
    loop = pg.Lure(lag(), "2*tanh(q)")
    found, top = asymptotic_sector(loop, 0.1, 0.3), np.arccosh(20**0.5)
    M, L = brentq(lambda q: 2 * np.tanh(q) - 0.4 * q, 1, 9), 2 * np.tanh(top) - 0.1 * top
    assert M <= found.M <= 1.005 * M
    assert L <= found.L <= 1.005 * L
    assert asymptotic_sector(loop, 0.31, 0.3) is None


@pytest.mark.parametrize(
    ("phi", "claim", "example"),
    [
        ("tanh(q)", {"sector": [0, 0.9]}, "proved sector is"),
        ("0.5*tanh(q) + 5e3*exp(-((q - 1234.5)/1e-7)^2)", {"sector": [0, 0.5]}, "q = 1234.5"),
        ("0.5*q + 5*(1 - abs(sign(q - 3)))", {"sector": [0, 0.6]}, "q = 3,"),
        ("0.5*q + 1", {"sector": [0, 0.9]}, "not 0 at q = 0"),
        ("0.5*q + 2*q*step(t - 1e200)", {"sector": [0, 0.6]}, "t = 1e\\+200"),
        ("0.5*q + 2*max(q - 1e200, 0)", {"asymptotic_sector": [0, 0.6]}, "beyond q = 1e"),
        ("0.5*q + 1e-300*q^2", {"asymptotic_sector": [0, 0.6]}, "beyond q = -1e"),
        ("1/(q - 3)", {"asymptotic_sector": [-0.1, 0.1]}, "no value at q = 3"),
        ("t*tanh(q)", {"asymptotic_sector": [-0.1, 0.1]}, "as far out"),
    ],
)
def test_a_false_claim_is_refused_with_its_counter_example(phi, claim, example):
    with pytest.raises(pg.PeakgainError, match=f"does not hold.*{example}"):
        pg.certify(pg.Lure(lag(), phi, **claim))


def test_a_claim_that_cannot_be_derived_is_labelled_given():
    phi = "0.75*q*(sin(q)^2 + cos(q)^2)"
    assert not pg.certify(pg.Lure(lag(), phi))
    for claim, kind in (("sector", "l2"), ("asymptotic_sector", "bibo")):
        certificate = pg.certify(pg.Lure(lag(), phi, **{claim: [0.7, 0.8]}))
        assert (certificate.kind, certificate.basis) == (kind, "given")


def test_a_claim_that_can_be_derived_is_labelled_derived():
    assert pg.certify(pg.Lure(lag(), "0.5*tanh(q)", sector=[0, 0.5])).basis == "derived"
