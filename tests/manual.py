"""Runs the code blocks of a manual page. They share one namespace and the working folder, in their order."""

import re
import shlex
from pathlib import Path

import peakgain as pg
from peakgain.runs.cli.main import main

BLOCK = re.compile(r"^```(\w*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)


def run_commands(text, capfd):
    """`> FILE` keeps a command's output. One that ends in `# exits N` must do so."""
    for line in filter(str.strip, text.splitlines()):
        program, *words = shlex.split(line, comments=True)
        assert program == "peakgain", line
        expected = int((re.search(r"# exits (\d+)", line) or [0, 0])[1])
        words, output = (words[:-2], words[-1]) if ">" in words else (words, None)
        capfd.readouterr()
        code, printed = main(words), capfd.readouterr()
        assert code == expected, (words, printed)
        if output:
            Path(output).write_text(printed.out, encoding="utf-8")


def run_page(page, capfd):
    """A TOML block that starts with a comment naming a file is saved under that name. Any other must load."""
    namespace = {}
    for language, text in BLOCK.findall(page.read_text(encoding="utf-8")):
        assert language in {"python", "bash", "toml", "json", "text"}, text
        if language == "python":
            exec(compile(text, page.name, "exec"), namespace)
        elif language == "toml":
            named = re.match(r"# (\S+\.toml)\b", text)
            path = Path(named[1] if named else "unnamed.toml")
            path.write_text(text, encoding="utf-8")
            assert named or pg.load(path)
        elif language == "bash":
            run_commands(text, capfd)
