"""The public names are imported at their first use. Editors, type checkers and `dir` must see the same ones."""

import ast
from pathlib import Path

import pytest

import peakgain as pg


def test_a_type_checker_sees_each_name_where_it_is_found_at_run_time():
    tree = ast.parse(Path(pg.__file__).read_text(encoding="utf-8"))
    imports = [node for node in ast.walk(tree) if isinstance(node, ast.ImportFrom)]
    seen = {alias.asname: node.module for node in imports for alias in node.names}
    assert sorted(seen) == pg.__all__
    for name, module in seen.items():
        assert getattr(pg, name) is getattr(__import__(module, fromlist=[name]), name)


def test_dir_lists_the_public_names_and_no_helper():
    assert [name for name in dir(pg) if not name.startswith("__")] == pg.__all__


def test_an_unknown_name_is_an_attribute_error():
    with pytest.raises(AttributeError, match="peek_gain"):
        _ = pg.peek_gain
