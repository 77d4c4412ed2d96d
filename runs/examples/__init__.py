"""The problem files that ship with the package. The first line of each is a comment that describes it."""

import os
from pathlib import Path

from peakgain.models.errors import InputError, unknown

_FOLDER = Path(__file__).parent
# The example that a new user should try is listed first, and the rest by name.
_FIRST = "double-scroll"


def examples() -> dict[str, str]:
    """Each example's name, with its description."""
    paths = sorted(_FOLDER.glob("*.toml"), key=lambda path: (path.stem != _FIRST, path.stem))
    return {path.stem: path.read_text("utf-8").partition("\n")[0].lstrip("# ") for path in paths}


def example_path(name: str) -> Path:
    """The file of the example of this name, in any case."""
    if name.lower() not in examples():
        raise unknown("example", name, examples())
    return _FOLDER / f"{name.lower()}.toml"


def find_problem(name: str) -> Path:
    """The path that a user's FILE means. A file wins over an example of the same name, and an example over a folder."""
    path = Path(name)
    if name.lower() in examples() and not os.path.isfile(path):
        return example_path(name)
    if not path.suffix and path.name == name and not os.path.exists(path):
        raise InputError(f"There is no file {name!r}. {unknown('example', name, examples())}")
    return path
