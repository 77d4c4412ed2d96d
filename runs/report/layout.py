"""A result laid out in HTML: as a page that needs no other file, and as tables in a notebook."""

import base64
from collections.abc import Sequence
from dataclasses import replace
from importlib.metadata import version
from typing import Any, NamedTuple

from peakgain.runs.files.output import json_text
from peakgain.runs.report.front import front_section, recommended_point, recommended_section
from peakgain.runs.results.certificate import certificate_section
from peakgain.runs.results.sections import (
    TONES,
    Section,
    controller_section,
    goals_section,
    search_section,
    steps_section,
)
from peakgain.runs.results.wording import Document, verdict_of

SECTIONS = (
    front_section,
    recommended_section,
    goals_section,
    controller_section,
    certificate_section,
    steps_section,
    search_section,
)
_LONGEST_PROBLEM = 50_000  # characters


class Picture(NamedTuple):
    """A plot, which is also written to NAME.png."""

    name: str
    caption: str
    png: bytes


def sections_of(result: Document, most_rows: int) -> list[Section]:
    """The sections that apply. A longer table is thinned evenly. A front shows the details of its recommended point."""
    result = {**(recommended_point(result) or {}), **result}
    return [_thinned(section, most_rows) for describe in SECTIONS if (section := describe(result))]


def _thinned(section: Section, most_rows: int) -> Section:
    if (count := len(section.rows)) <= most_rows:
        return section
    rows = [section.rows[round(i * (count - 1) / (most_rows - 1))] for i in range(most_rows)]
    return replace(section, rows=rows, lead=f"{section.lead} Shown are {most_rows} of {count:,} rows.".strip())


def page(result: Document, title: str, pictures: Sequence[Picture]) -> str:
    problem = json_text(result.get("problem") or {})
    shown = problem if len(problem) <= _LONGEST_PROBLEM else None
    sections = sections_of(result, most_rows=500)
    values = {"title": title, "pictures": pictures, "problem": shown, "version": version("peakgain")}
    return _rendered("page.html", verdict=verdict_of(result), sections=sections, **values)


def notebook_html(result: Document) -> str:
    sections = [section for section in sections_of(result, most_rows=60) if section.rows or section.matrices]
    return _rendered("notebook.html", verdict=verdict_of(result), sections=sections)


def _rendered(template: str, **values: Any) -> str:
    import jinja2

    loader = jinja2.PackageLoader("peakgain.runs.report", ".")
    environment = jinja2.Environment(loader=loader, autoescape=True, trim_blocks=True, lstrip_blocks=True)
    environment.filters["base64"] = lambda content: base64.b64encode(content).decode()
    environment.globals["tones"] = TONES
    return environment.get_template(template).render(values).strip()
