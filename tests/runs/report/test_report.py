import base64
import json
import shutil
import subprocess
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pytest

import peakgain as pg
from peakgain.runs.report import pictures as plots
from peakgain.runs.results.wording import at_least, at_most, verdict_of
from tests.runs.problems import LURE, edited, saved

HOSTILE = "<script>document.title='$x^$'</script><img src=x>[red]"
CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.links, self.texts = set(), [], []
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.texts += [data.strip()] if data.strip() and self.lasttag not in ("style", "title") else []


def with_hostile_name(text):
    return edited(text, "w = 1", f"{json.dumps(HOSTILE)} = 1", '"w"', json.dumps(HOSTILE))


def test_the_report_stands_alone_and_opens_with_the_verdict(command, monkeypatch):
    monkeypatch.setenv("PEAKGAIN_DEBUG", "1")
    outcome = command("run", saved(".", with_hostile_name(LURE), "R&D 1.toml"), "-o", "out")
    page = Page(Path("out/report.html").read_text("utf-8"))
    assert page.texts[:2] == ["R&D 1", "Every goal is met, and the non-linear loop is proved L2-stable."]
    assert {"≤ 0.3", "met", "-3", "circle", "What it rests on", f"Peak gain from {HOSTILE} to q"} <= set(page.texts)
    assert "script" not in page.tags
    assert HOSTILE in outcome.out
    pictures = {path.name: path.read_bytes() for path in Path("out").glob("*.png")}
    assert {"singular-values.png", "responses.png"} <= pictures.keys()
    assert {base64.b64decode(link.removeprefix("data:image/png;base64,")) for link in page.links} == {
        *pictures.values()
    }

    command("run", "R&D 1.toml", "-o", "out", "--no-plots")
    assert not list(Path("out").glob("*.png"))


@pytest.mark.skipif(not CHROMIUM, reason="Chromium is not installed.")
def test_a_browser_shows_a_users_text_as_text(command, tmp_path):
    command("run", saved(".", with_hostile_name(LURE)), "-o", "out", "--no-plots")
    options = ["--headless", "--no-sandbox", "--disable-background-networking", f"--user-data-dir={tmp_path}/profile"]
    browser = [CHROMIUM, *options, "--dump-dom", (tmp_path / "out" / "report.html").as_uri()]
    page = Page(subprocess.run(browser, capture_output=True, encoding="utf-8", timeout=120, check=True).stdout)
    assert f"Peak gain from {HOSTILE} to q" in page.texts
    assert not page.tags & {"script", "img"}


def test_a_notebook_shows_a_result_as_tables(tmp_path):
    page = Page(pg.load(saved(tmp_path, with_hostile_name(LURE))).solve()._repr_html_())
    assert {f"Peak gain from {HOSTILE} to q", "0.25", "circle"} <= set(page.texts)
    assert "table" in page.tags
    assert "script" not in page.tags


@pytest.mark.parametrize(
    "text", [LURE, edited(LURE, "A = -1", "A = -4", ", u = 1", "", "[controller]\nD = -3", "")], ids=["closed", "open"]
)
def test_the_plots_show_the_loop(tmp_path, text):
    study = pg.load(saved(tmp_path, text))
    result = study.solve().to_dict()
    frequencies, gains = plots.singular_values(study, result).axes[0].lines[0].get_data()
    assert gains == pytest.approx(1 / np.hypot(4, frequencies))
    (early, impulse), (times, step) = (ax.lines[0].get_data() for ax in plots.responses(study, result).axes)
    assert impulse == pytest.approx(np.exp(-4 * early))
    assert step == pytest.approx((1 - np.exp(-4 * times)) / 4)
    assert 0.24 < step[-1] < 0.25 - 1e-5


@pytest.mark.parametrize(
    ("certificate", "words", "is_good"),
    [
        ({"kind": "bibo", "basis": "given"}, "BIBO-stable, if the given sector is right.", True),
        ({"kind": "none", "reason": "No test holds."}, "is not proved stable. No test holds.", False),
        ({"kind": "bibo", "basis": "derived", "locally_stable": False}, "steady state itself is not stable.", True),
    ],
)
def test_the_verdict_claims_no_more_than_the_certificate(certificate, words, is_good):
    verdict = verdict_of({"status": "solved", "certificate": certificate})
    assert " ".join([verdict.headline, *verdict.details]).endswith(words)
    assert verdict.is_good is is_good


def test_a_bound_is_rounded_outward():
    assert (at_most(1.2301, 3), at_least(1.2399, 3), at_most(0.1, 3), at_most(None)) == ("1.24", "1.23", "0.1", "∞")


@pytest.mark.parametrize("basis", ["derived", "given"])
def test_a_fronts_verdict_says_when_it_rests_on_a_claim(basis):
    front = [{"status": "solved", "certificate": {"kind": "bibo", "basis": basis}}]
    assert ("if the given sector is right" in verdict_of({"front": front}).headline) == (basis == "given")
