"""The command shows and stores the figures and the warnings, and `verify` holds the figures to the analysis."""

import json
from pathlib import Path

import pytest

from peakgain.runs.files.results import with_problem
from peakgain.runs.report.page import page
from peakgain.runs.study import study_of
from peakgain.runs.verify.point import verify_point

# The loop gain 7/((s − 1)(s + 2)(s + 3)) is stable from 6/7 to 10/7 of itself.
STUDY = study_of(
    {
        "plant": {"tracking": "1/((s - 1)*(s + 2)*(s + 3))"},
        "controller": {"D": [[7]]},
        "minimize": [{"norm": "hinf", "from": "d", "to": "z"}],
    },
    Path(),
)


def stored():
    return json.loads(json.dumps(with_problem(STUDY.run().to_dict(), STUDY.file)))


def test_the_report_shows_both_gain_margins_and_the_warning():
    html = page(stored(), "loop", [])
    assert "-1.34, +3.1" in html
    assert "The margins at y are thin" in html


def test_a_result_verifies_with_its_figures_and_without_them():
    result = stored()
    assert verify_point(STUDY, result).differences == []
    del result["loops"], result["warnings"]
    check = verify_point(STUDY, result)
    assert (check.differences, len(check.result["warnings"])) == ([], 1)


@pytest.mark.parametrize(
    "edit", [{"phase_margin_deg": 60}, {"gain_range": [0, None]}, {"crossovers": []}, {"at": "u"}, {"extra": 1}]
)
def test_an_edited_figure_is_rejected(edit):
    result = stored()
    result["loops"][0] |= edit
    assert "loops[1]" in verify_point(STUDY, result).differences[0]
