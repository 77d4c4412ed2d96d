"""The problem files that ship with the package. The first line of each is a comment that describes it."""

import os
from pathlib import Path

from peakgain.models.errors import InputError, unknown

_FOLDER, _FIRST = Path(__file__).parent, "double-scroll"


def examples() -> dict[str, str]:
    """Each example's name, with its description."""
    paths = sorted(_FOLDER.glob("*.toml"), key=lambda path: (path.stem != _FIRST, path.stem))
    return {path.stem: path.read_text("utf-8").partition("\n")[0].lstrip("# ") for path in paths}


def example_path(name: str) -> Path:
    if name.lower() not in examples():
        raise unknown("example", name, examples())
    return _FOLDER / f"{name.lower()}.toml"


def find_problem(name: str) -> Path:
    """A file comes before an example of the same name, and an example before a folder."""
    path = Path(name)
    if name.lower() in examples() and not os.path.isfile(path):
        return example_path(name)
    if not path.suffix and path.name == name and not os.path.exists(path):
        raise InputError(f"There is no file {name!r}. {unknown('example', name, examples())}")
    return path
