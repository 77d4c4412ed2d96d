"""Writing files so that a crash, a full disk or a second run never spoils what is already there.

New content goes to a hidden draft beside its file, and the draft then takes the file's name in one step. The command
line loads this module at its start, so it imports no numerical library.
"""

import errno
import itertools
import json
import math
import os
import shutil
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

from peakgain.models.errors import RunError

RESULT = "result.json"
_LOCK = ".lock"
_EARLIER = "earlier"
# How a file system that has no locks, as some network drives, refuses one.
_NO_LOCKS = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP)

# The new content of each file. None removes the file.
Files = Mapping[Path, bytes | str | None]


def write_file(path: Path, content: bytes | str) -> None:
    """Replace a file in one step: a reader finds the old content or the new, and never a part. Text becomes UTF-8."""
    write_files({path: content})


def write_files(files: Files) -> None:
    """Replace all of these files or, if one cannot be replaced, none of them. The error then names that one."""
    with ExitStack() as clean_up:
        drafts = {}
        for path, content in files.items():
            if content is not None:
                drafts[path] = _hidden_name(path, clean_up)
                with _failing_as(path):
                    _write_durably(drafts[path], content)
        with ExitStack() as undo:
            for place, path in enumerate(files, 1):
                with _failing_as(path):
                    # Nothing can fail after the last file, so it needs no backup.
                    backup = _backup(path, clean_up) if place < len(files) else None
                    _put(drafts.get(path), path)
                undo.callback(_put_back, backup, path)
            undo.pop_all()


def _hidden_name(path: Path, clean_up: ExitStack) -> Path:
    """An unused name in the path's folder. The clean-up removes any file that still has that name."""
    hidden = path.parent / f".{os.urandom(16).hex()}.part"
    clean_up.callback(_put_back, None, hidden)
    return hidden


def _write_durably(path: Path, content: bytes | str) -> None:
    with path.open("xb") as file:
        file.write(content.encode(errors="replace") if isinstance(content, str) else content)
        file.flush()
        os.fsync(file.fileno())


def _backup(path: Path, clean_up: ExitStack) -> Path | None:
    """A second name for the file's present content, or None if there is no such file."""
    if not path.is_file():
        return None
    backup = _hidden_name(path, clean_up)
    try:
        os.link(path, backup)
    except OSError:  # this file system has no hard links
        shutil.copyfile(path, backup)
    return backup


def _put(source: Path | None, path: Path) -> None:
    """Move a file to the path. With no source, leave the path empty."""
    if source is None:
        path.unlink(missing_ok=True)
    else:
        source.replace(path)


def _put_back(source: Path | None, path: Path) -> None:
    """The same while cleaning up, where an error would hide the one that matters."""
    with suppress(OSError):
        _put(source, path)


@contextmanager
def _failing_as(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        # Windows refuses to replace a file that a program such as Excel has open.
        may_be_open = isinstance(error, PermissionError) and os.path.isfile(path)
        hint = " If another program has it open, close it there." if may_be_open else ""
        raise RunError(f"{path} cannot be written: {error.strerror or error}.{hint}") from None


def earlier_copy(path: Path) -> Files:
    """What to write so that a file about to be replaced lives on as earlier/NAME-1, earlier/NAME-2, and so on."""
    if not path.is_file():
        return {}
    folder = path.parent / _EARLIER
    names = (folder / f"{path.stem}-{number}{path.suffix}" for number in itertools.count(1))
    try:
        folder.mkdir(exist_ok=True)
        return {next(name for name in names if not name.exists()): path.read_bytes()}
    except OSError as error:
        raise RunError(f"The earlier {path} cannot be kept in {folder}: {error.strerror}.") from None


@contextmanager
def claimed(folder: Path) -> Iterator[None]:
    """Make the folder, show that it can be written, and keep other runs out of it. The claim dies with the process."""
    with ExitStack() as claim:
        try:
            folder.mkdir(parents=True, exist_ok=True)
            _lock(folder, claim)
            with ExitStack() as clean_up:
                _write_durably(_hidden_name(folder / _LOCK, clean_up), "probe")
        except OSError as error:
            cause = error.strerror or error
            raise RunError(f"The folder {folder} cannot be written: {cause}. Choose another with --out.") from None
        yield


def _lock(folder: Path, claim: ExitStack) -> None:
    """Lock the folder until the claim ends. Where there are no locks the run goes on: each file is still whole."""
    from filelock import FileLock, Timeout

    try:
        claim.enter_context(FileLock(folder / _LOCK, timeout=0))
    except Timeout:
        raise RunError(
            f"Another run is writing to {folder}. Wait for it, or choose another folder with --out."
        ) from None
    except NotImplementedError:
        pass
    except OSError as error:
        if error.errno not in _NO_LOCKS:
            raise


def csv_bytes(text: str) -> bytes:
    """A table as the content of its file.

    Excel reads UTF-8 only after a byte-order mark. ASCII needs none, and gets none, since a script that does not expect
    the mark takes it for part of the first column's name.
    """
    return text.encode("ascii" if text.isascii() else "utf-8-sig", errors="replace")


def json_text(value: Any, indent: str = "") -> str:
    """Strict JSON, in which what is not finite is null. A list of numbers or names stays on one line."""
    value, inner = _unpacked(value), indent + "  "
    if isinstance(value, Mapping) and value:
        lines = (f"{inner}{json.dumps(str(key))}: {json_text(part, inner)}" for key, part in value.items())
        return "{\n" + ",\n".join(lines) + f"\n{indent}}}"
    if isinstance(value, list | tuple):
        parts = [_unpacked(part) for part in value]
        if any(isinstance(part, Mapping | list | tuple) for part in parts):
            return "[\n" + ",\n".join(inner + json_text(part, inner) for part in parts) + f"\n{indent}]"
        return "[" + ", ".join(map(json_text, parts)) + "]"
    if isinstance(value, float):
        return repr(value) if math.isfinite(value) else "null"
    return json.dumps(value)


def _unpacked(value: Any) -> Any:
    """A NumPy array or number as Python's own lists and numbers."""
    return value.tolist() if hasattr(value, "tolist") else value
