"""TOML and JSON files, in the encodings that editors save them in.

People write these files by hand, and paste into them from web pages and from MATLAB. So any usual encoding and line
end is read, and a line that does not parse is quoted with its likely cause.
"""

import codecs
import json
import os
import re
import stat
import tomllib
from collections import Counter
from contextlib import suppress
from pathlib import Path
from typing import Any

from peakgain.models.capacity import MAX_FILE_BYTES, MAX_STATES, check_capacity
from peakgain.models.errors import InputError

# The longer marks come first: that of UTF-32 starts with that of UTF-16.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# A byte that is no part of UTF-8 is read as Windows-1252. Python's "surrogateescape" leaves it as U+DC00 + byte.
_WINDOWS = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}
# What word processors and web pages put in place of plain characters.
_TYPESET = str.maketrans({"\u00a0": " ", "\u202f": " ", "\u2212": "-", "\u200b": None, "\ufeff": None})
# The first row of a key A, as nested lists or as MATLAB's text. Its length is the number of states.
_FIRST_ROW_OF_A = re.compile(
    r"""\b[Aa]["']?\s{0,99}[=:]\s{0,99}(?:\[\s{0,99}\[([^\[\]]*)\]|["']{1,3}\[([^\[\];\n\\]*))"""
)
_ENTRY = re.compile(r'"[^"]*"|\d[^\s,"]*')
# What a line that does not parse may have been meant to say.
_HINTS = {
    r"[“”„‘’]": 'It has typographic quotes. Use straight ones: ".',
    r"^(\w+['′’]+|\[\w+,.*\])\s*=": """A left side with a prime or with brackets goes in quotes, as in "x'" = "v".""",
    r"[=:]\s*[-+]?\d+,\d": "Write a decimal point, not a comma.",
    r"=\s*\[[^\"']*(;|\d\s+[-+.]?\d)": 'Put a MATLAB matrix in quotes, as in "[0 1; -2 -3]".',
    r'"[^"]*\\': "Write a path with / in place of \\.",
    r"(?<![\w.\"'])\.\d|\d\.(?![\w\"'])": "A number needs a digit on each side of its point, as in 0.5 or 1.0.",
    r"=\s*[^\W\d]": 'Text goes in quotes, as in norm = "hinf".',
    r"^```": "Remove the lines of backquotes, which are no part of the file.",
    r"^\s*[]}]": "Is there a comma after the last entry?",
    r"^\s*(%|//|;)": "A comment starts with # in TOML, and JSON has none.",
}
_EXCERPT = 60  # characters quoted on each side of a fault
_LONGEST_PATH = 2000  # characters


def as_path(given: Any) -> Path:
    """A user's path, checked."""
    if not isinstance(given, str | os.PathLike):
        raise InputError(f"A file's path is needed, not {type(given).__name__}.")
    return Path(given)


def beside(folder: Path, name: Any) -> Path:
    """A path that a file in `folder` names, on whichever operating system the file was written."""
    if not isinstance(name, str) or not 0 < len(name.strip()) <= _LONGEST_PATH:
        raise InputError('It must be a path in quotes, as in "plant.mat".')
    return folder / name.strip().replace("\\", "/")


def read_bytes(path: Path) -> bytes:
    """A file's content, unless it is too large."""
    try:
        status = path.stat()
        if stat.S_ISDIR(status.st_mode):
            raise InputError("It is a folder. Name a file.")
        check_capacity("The file", status.st_size, "bytes", MAX_FILE_BYTES)
        with path.open("rb") as file:  # a pipe has no size to check first
            content = file.read() if stat.S_ISREG(status.st_mode) else file.read(MAX_FILE_BYTES + 1)
    except InputError:
        raise
    except (OSError, ValueError) as error:
        raise InputError(f"It cannot be read: {getattr(error, 'strerror', None) or error}.") from None
    check_capacity("The file", len(content), "bytes", MAX_FILE_BYTES)
    return content


def read_document(path: Path) -> dict[str, Any]:
    """The keys of a TOML or JSON file. The content tells which it is."""
    text = _decode(read_bytes(path))
    if not text.strip():
        raise InputError("The file is empty.")
    for row in _FIRST_ROW_OF_A.finditer(text):  # parsing ten million numbers would take a minute
        check_capacity("A", sum(1 for _ in _ENTRY.finditer(row[1] or row[2] or "")), "states", MAX_STATES)
    is_json = text.lstrip().startswith("{") or (path.suffix.lower() == ".json" and "=" not in text)
    try:
        document = json.loads(text, object_pairs_hook=_without_repeats) if is_json else tomllib.loads(text)
    except RecursionError:
        raise InputError("Its brackets are nested too deeply.") from None
    except InputError:
        raise
    except ValueError as error:
        raise InputError(f"It is not valid {'JSON' if is_json else 'TOML'}: {_explained(error, text)}") from None
    if not isinstance(document, dict):
        raise InputError('It must hold keys with their values, as in {"A": ...}.')
    return document


def _decode(content: bytes) -> str:
    """The text, with plain characters and line ends, and without the end-of-file mark of DOS."""
    encoding = _encoding_of(content)
    with suppress(UnicodeDecodeError):
        text = content.decode(encoding, "surrogateescape" if encoding == "utf-8" else "strict")
        if "\0" not in text:
            plain = text if text.isascii() else text.translate(_WINDOWS).translate(_TYPESET)
            return re.sub(r"\r+\n?", "\n", plain).rstrip("\x1a")
    raise InputError(
        'It is not a text file. Save TOML or JSON as UTF-8; a problem names its matrices by file = "plant.mat".'
    )


def _encoding_of(content: bytes) -> str:
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if content.startswith(mark):
            return encoding
    # A file starts with an ASCII character, which UTF-16 pads with a zero byte.
    if content[:1] == b"\0":
        return "utf-16-be"
    return "utf-16-le" if content[1:2] == b"\0" else "utf-8"


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """A JSON object. Left alone, the parser would keep the last value of a repeated key in silence."""
    for key, count in Counter(key for key, _ in pairs).items():
        if count > 1:
            raise InputError(f"The key {key!r} is given twice. Keep one.")
    return dict(pairs)


def _explained(error: ValueError, text: str) -> str:
    """A parser's message, with the text at fault and its likely cause."""
    place = re.search(r"line (\d+),? column (\d+)", str(error))
    if not place:
        return f"{error}."
    line, column = text.split("\n")[int(place[1]) - 1], int(place[2])
    excerpt = line[max(column - _EXCERPT, 0) : column + _EXCERPT].strip()
    hint = next((hint for pattern, hint in _HINTS.items() if re.search(pattern, excerpt)), "")
    return f"{error}, in {excerpt!r}. {hint}".rstrip()
