"""The problem files that ship with the package. The first line of each is a comment that describes it."""

from pathlib import Path

from peakgain.models.errors import unknown

_FOLDER, _FIRST = Path(__file__).parent, "double-scroll"


def examples() -> dict[str, str]:
    """Each example's name, with its description."""
    paths = sorted(_FOLDER.glob("*.toml"), key=lambda path: (path.stem != _FIRST, path.stem))
    return {path.stem: path.read_text("utf-8").partition("\n")[0].lstrip("# ") for path in paths}


def example_path(name: str) -> Path:
    if name.lower() not in examples():
        raise unknown("example", name, examples())
    return _FOLDER / f"{name.lower()}.toml"
