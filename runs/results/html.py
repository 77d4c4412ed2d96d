"""A result's sections in HTML. A notebook shows them as they are, and the report builds its page round them."""

from typing import TYPE_CHECKING

from peakgain.runs.results.sections import TONES, sections_of
from peakgain.runs.results.wording import Document, verdict_of

if TYPE_CHECKING:
    import jinja2

# A longer table would fill the notebook's screen.
_MOST_ROWS = 60


def notebook_html(result: Document) -> str:
    """The verdict and the tables of a result or a front, given in its JSON form."""
    sections = [section for section in sections_of(result, _MOST_ROWS) if section.rows or section.matrices]
    return templates().get_template("notebook.html").render(verdict=verdict_of(result), sections=sections).strip()


def templates(*packages: str) -> "jinja2.Environment":
    """The templates of this package and of any others. They escape every value, so that a user's text stays text."""
    import jinja2

    loader = jinja2.ChoiceLoader([jinja2.PackageLoader(name, ".") for name in ("peakgain.runs.results", *packages)])
    environment = jinja2.Environment(loader=loader, autoescape=True, trim_blocks=True, lstrip_blocks=True)
    environment.globals["tones"] = TONES
    return environment
