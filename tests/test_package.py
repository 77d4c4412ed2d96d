"""The layers, the list of packages, and the public surface that every later release must keep."""

import ast
import inspect
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

import peakgain as pg

ROOT = Path(__file__).parents[1]
# Users get these, and never build them.
RETURNED = {"Front", "Norm", "PeakgainError", "Result"}
LAYERS = ["models", "analysis", "formulations", "solvers", "runs", "api"]


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_run_down_the_layers(layer):
    allowed = {f"peakgain.{name}" for name in LAYERS[: LAYERS.index(layer) + 1]}
    for path in (ROOT / layer).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            names = [node.module] if isinstance(node, ast.ImportFrom) else []
            names += [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
            own = {".".join(name.split(".")[:2]) for name in names if name.split(".")[0] == "peakgain"}
            assert own <= allowed, path


def test_every_package_is_listed_for_the_wheel():
    folders = {path.parent.relative_to(ROOT) for layer in LAYERS[:-1] for path in (ROOT / layer).rglob("*.py")}
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["tool"]["setuptools"]["packages"]
    assert set(listed) == {"peakgain", *(".".join(["peakgain", *folder.parts]) for folder in folders)}


def test_importing_loads_no_plotting_cluster_or_optional_library():
    heavy = {"matplotlib", "dask", "distributed", "control", "slycot"}
    code = f"import sys, peakgain; print(sorted({heavy} & sys.modules.keys()))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout == "[]\n"


def arguments(function):
    """Names, kinds and defaults, without the annotations."""
    signature = inspect.signature(function)
    bare = [each.replace(annotation=each.empty) for each in signature.parameters.values() if each.name[0] != "_"]
    return str(inspect.Signature(bare)).replace("<factory>", "None")


def surface():
    """Each public name with its arguments, and the methods of Problem."""
    for name in sorted(pg.__all__):
        value = getattr(pg, name)
        yield name if name in RETURNED else name + arguments(value)
    for name, method in inspect.getmembers(pg.Problem, inspect.isfunction):
        if name[0] != "_":
            yield f"Problem.{name}{arguments(method)}"


def test_the_public_surface_is_the_promised_one():
    """A release may add to this file. It may not remove a name or an argument, nor move or change one."""
    assert list(surface()) == (ROOT / "tests/fixtures/surface.txt").read_text(encoding="utf-8").splitlines()
