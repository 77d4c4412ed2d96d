"""The layers, the list of packages, and the public surface that every later release must keep."""

import ast
import graphlib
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


def sources(layer):
    for path in sorted((ROOT / layer).rglob("*.py")):
        yield path.relative_to(ROOT), ast.parse(path.read_text(encoding="utf-8"))


def imported_files(tree):
    """The package's own files that a module imports, also inside a function or for type checking alone."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            names = [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            names = [f"{node.module}.{alias.name}" for alias in node.names]
        else:
            continue
        for package, *parts in (name.split(".") for name in names):
            if package == "peakgain":
                yield file_of(parts)


def file_of(parts):
    """The file that defines peakgain.PARTS."""
    if not parts:
        return Path("api/__init__.py")
    files = [Path(*parts, "__init__.py"), Path(*parts).with_suffix(".py")]
    return next((file for file in files if (ROOT / file).exists()), None) or file_of(parts[:-1])


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_run_down_the_layers(layer):
    for path, tree in sources(layer):
        assert {file.parts[0] for file in imported_files(tree)} <= set(LAYERS[: LAYERS.index(layer) + 1]), path


@pytest.mark.parametrize("unit", [Path, lambda file: file.parent], ids=["files", "folders"])
def test_imports_form_no_circle(unit):
    imports = {}
    for layer in LAYERS:
        for path, tree in sources(layer):
            imports.setdefault(unit(path), set()).update({unit(file) for file in imported_files(tree)} - {unit(path)})
    order = list(graphlib.TopologicalSorter(imports).static_order())  # a circle raises CycleError, which lists it
    assert set(order) == set(imports)


def test_no_other_module_touches_the_private_members_of_a_problem():
    problem = pg.Problem(pg.Gain(), stabilize=pg.tracking_loop("1/(s + 1)"))
    private = {name for name in dir(problem) if name.startswith("_") and not name.startswith("__")}
    touched = [
        f"{path}:{node.lineno} {node.attr}"
        for layer in LAYERS
        for path, tree in sources(layer)
        for node in ast.walk(tree)
        if isinstance(node, ast.Attribute) and node.attr in private and ast.unparse(node.value) != "self"
    ]
    assert touched == []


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
