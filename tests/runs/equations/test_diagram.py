"""The report's block diagram shows the wiring that the equations have, and no other."""

import itertools

import numpy as np
import pytest

import peakgain as pg
from peakgain.models.equations.model import diagram_of
from peakgain.runs.report.plots.diagram import picture
from peakgain.runs.report.plots.elements import Role, elements_of
from peakgain.runs.report.plots.layout import Box, layout
from peakgain.runs.report.plots.style import png


def test_a_sum_shows_the_sign_of_each_input():
    model = pg.Model("y = 2/(s*(s - 1))*sat(u, 5); u = K*e; e = r - 3*y", K=pg.PI())
    elements = elements_of(diagram_of(model))
    (junction,) = (element for element in elements if element.role is Role.JUNCTION)
    assert dict(zip(junction.marks, (elements[index].text for index in junction.reads), strict=True)) == {
        "+": "r",
        "−3": "2/(s·(s − 1))",
    }
    assert {element.role: element.text for element in elements}[Role.NONLINEAR] == "sat(u, 5)"


def touches(point, piece):
    return all(min(ends) - 1e-6 <= at <= max(ends) + 1e-6 for at, *ends in zip(point, *piece, strict=True))


@pytest.mark.parametrize("seed", range(25))
def test_each_wire_joins_its_own_ends_and_meets_no_other(seed):
    rng = np.random.default_rng(seed)
    count = rng.integers(2, 12)
    reads = [tuple(rng.integers(count, size=rng.integers(4)).tolist()) for _ in range(count)]
    boxes = [Box(2.0, len(own) + 0.6, own, 1.0) for own in reads]
    placed = layout(boxes)
    for source, wire in enumerate(placed.wires):
        x, y = placed.centers[source]
        reached, left = [((x + 1, y), (x + 1, y))], list(wire)
        for piece in reached:
            joined = [p for p in left if any(touches(e, piece) for e in p) or any(touches(e, p) for e in piece)]
            reached += joined
            left = [each for each in left if each not in joined]
        for box, ports in zip(boxes, placed.ports, strict=True):
            for read, port in zip(box.reads, ports, strict=True):
                assert any(touches(port, piece) for piece in reached) == (read == source)
    for first, second in itertools.permutations(placed.wires, 2):  # wires may cross, but no end lies on another
        assert not any(touches(end, piece) for own in first for end in own for piece in second)


def test_a_long_chain_is_drawn_as_a_table():
    model = pg.Model({f"x{k + 1}": f"0.5*x{k} + 0.1*w" for k in range(80)} | {"x0": "1/(s + 1)*w"})
    figure = picture(diagram_of(model))
    assert len(figure.axes[0].collections[0].get_offsets()) == 2 * 80 + 1
    assert png(figure).startswith(b"\x89PNG")
