"""Runs the manual. A page's blocks share one namespace and one folder, in their order."""

import re
import shlex
from pathlib import Path

import pytest

import peakgain as pg
from peakgain.runs.cli.main import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(\w*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)


def run_commands(text):
    """`> FILE` keeps a command's output. One that ends in `# exits N` must do so."""
    for line in filter(str.strip, text.splitlines()):
        program, *words = shlex.split(line, comments=True)
        assert program == "peakgain", line
        expected = int((re.search(r"# exits (\d+)", line) or [0, 0])[1])
        yield (words[:-2], words[-1], expected) if ">" in words else (words, None, expected)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_block_runs(page, tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    namespace = {}
    for language, text in BLOCK.findall(page.read_text(encoding="utf-8")):
        assert language in {"python", "bash", "toml", "json", "text"}, text
        named = re.match(r"# (\S+\.toml)\b", text)
        if language == "python":
            exec(compile(text, page.name, "exec"), namespace)
        elif language == "toml":
            path = Path(named[1] if named else "unnamed.toml")
            path.write_text(text, encoding="utf-8")
            assert named or pg.load(path)
        elif language == "bash":
            for words, output, expected in run_commands(text):
                capfd.readouterr()
                code, printed = main(words), capfd.readouterr()
                assert code == expected, (words, printed)
                if output:
                    Path(output).write_text(printed.out, encoding="utf-8")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    prose = re.sub(r"`[^`]*`", "", BLOCK.sub("", page.read_text(encoding="utf-8")))
    targets = re.findall(r"\]\((?!https?:|#)([^)#]+)", prose)
    assert [target for target in targets if not (page.parent / target).exists()] == []
