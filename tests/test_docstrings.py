"""`help()` on any public name says what it is, what it takes and what it returns, with an example that runs."""

import doctest
import importlib
import inspect
import pkgutil
import re

import numpy as np
import pytest

import peakgain as pg

# Classes that the public functions return, and that have no name in `peakgain`.
RETURNED = {"Bound", "Certificate", "Comparison", "Formulation", "Simulation", "Study"}
SECTION = re.compile(r"^(\w[\w ]*)\n-{3,}\n(.*?)(?=^\w[\w ]*\n-{3,}\n|\Z)", re.MULTILINE | re.DOTALL)
ENTRY = re.compile(r"^(\S[^:\n]*)(?::.*)?\n +\S", re.MULTILINE)


def returned_classes():
    modules = [importlib.import_module(each.name) for each in walk("models", "analysis", "formulations", "runs")]
    found = {name: vars(module)[name] for module in modules for name in RETURNED & vars(module).keys()}
    assert found.keys() == RETURNED
    return found


def walk(*layers):
    for layer in layers:
        package = importlib.import_module(f"peakgain.{layer}")
        yield from pkgutil.walk_packages(package.__path__, f"peakgain.{layer}.")


def public_objects():
    """Each public class and function, and each public method or property at the base class that introduces it."""
    named = {name: getattr(pg, name) for name in pg.__all__} | returned_classes()
    found = dict(named)
    for cls in filter(inspect.isclass, named.values()):
        own_bases = [base for base in reversed(cls.__mro__) if base.__module__.startswith("peakgain")]
        for name in (name for name in dir(cls) if not name.startswith("_")):
            for base in [base for base in own_bases if name in vars(base)][:1]:
                member = getattr(base, name)
                if inspect.isroutine(member) or isinstance(member, property):
                    found[f"{base.__name__}.{name}"] = member
    return dict(sorted(found.items()))


def lacks(value):
    """What the docstring of a class, a function or a property leaves out."""
    text = inspect.cleandoc(value.__doc__ or "") + "\n"
    missing = [] if text.strip() else ["a summary"]
    if not callable(value):
        return missing
    sections = dict(SECTION.findall(text))
    entries = ENTRY.findall(sections.get("Parameters", "") + sections.get("Attributes", ""))
    described = {name.strip(" *\\") for entry in entries for name in entry.split(",")}
    if not (inspect.isclass(value) and issubclass(value, Exception)):
        signature = inspect.signature(value)
        taken = [name for name in signature.parameters if name != "self" and not name.startswith("_")]
        missing += [f"the parameter {name}" for name in taken if name not in described]
        returns = not inspect.isclass(value) and signature.return_annotation not in (None, "None")
        if returns and not sections.keys() & {"Returns", "Yields"}:
            missing.append("what it returns")
    if ">>>" not in sections.get("Examples", ""):
        missing.append("an example")
    return missing


PUBLIC = public_objects()


@pytest.mark.parametrize("name", PUBLIC)
def test_a_public_name_is_documented_and_its_example_runs(name, tmp_path, monkeypatch):
    assert lacks(PUBLIC[name]) == []
    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(PUBLIC[name].__doc__, {"pg": pg, "np": np}, name, None, None)
    report = []
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    assert not runner.run(example, out=report.append).failed, "".join(report)


def test_a_missing_description_or_example_is_noticed():
    def scale(gain, offset) -> float:
        """Scale a gain.

        Parameters
        ----------
        gain : float
            The gain.
        offset : float
        """

    assert lacks(scale) == ["the parameter offset", "what it returns", "an example"]
