"""What a new user meets with default arguments."""

import pytest

import peakgain as pg


def test_a_norm_is_formatted_as_its_value():
    norm = pg.peak_gain(([-1, 1], [1, 1]))
    assert f"{norm:.3f}" == "3.000"
    assert "upper" in f"{norm}"


@pytest.mark.parametrize(("zero", "status"), [(1, "diverged"), (-1, "finished")])
def test_a_high_gain_does_not_hide_the_slow_modes_from_a_simulation(zero, status):
    # The gain sends one pole to −1e8, and two to the zeros of (s − zero)(s + 2)/(s + 3)³.
    A = [[0, 1, 0], [0, 0, 1], [-27, -27, -9]]
    plant = pg.Plant(A, B={"u": [[0], [0], [1]]}, C={"y": [[-2 * zero, 2 - zero, 1]]})
    assert pg.simulate(plant, -1e8, initial=[0.1, 0.1, 0.1]).status == status


def test_a_structure_that_cannot_stabilise_is_told_apart_from_a_plant_that_cannot_be_stabilised():
    def tuned(B):
        plant = pg.Plant([[0, 1], [0, 0]], B={"u": B}, C={"y": [[1, 0]]})
        return pg.Problem(pg.Gain(), stabilize=[plant]).solve(starts=1, workers=1)

    mass, uncontrollable = tuned([[0], [1]]), tuned([[1], [0]])
    assert mass.status == uncontrollable.status == "unstable"
    assert "higher order" in mass.notes[0]
    assert "No controller can" in uncontrollable.reason
    assert not uncontrollable.notes


def test_a_given_or_fixed_controller_that_makes_the_loop_ill_posed_is_an_error():
    plant = pg.Plant([[-1]], B={"w": 1, "u": 1}, C={"z": 1, "y": 1}, D={("y", "u"): 0.5})
    with pytest.raises(pg.PeakgainError, match="ill-posed"):
        pg.Problem(pg.Gain(), pg.Hinf(plant, "w", "z")).evaluate(2)
    with pytest.raises(pg.PeakgainError, match="ill-posed"):
        pg.Problem(pg.PI(fixed={"kp": 2}), pg.Hinf(plant, "w", "z")).solve(starts=1, workers=1)
