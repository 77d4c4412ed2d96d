"""Writing files so that a crash, a full disk or a second run never spoils what is already there."""

import itertools
import json
import math
import os
import uuid
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np

from peakgain.models.errors import RunError

RESULT = "result.json"
_LOCK, _EARLIER = ".lock", "earlier"


def write_file(path: Path, content: bytes | str) -> None:
    """Replace a file in one step: a reader finds the old content or the new, and never a part."""
    draft = path.with_name(f".{uuid.uuid4().hex}.part")
    try:
        with draft.open("xb") as file:
            file.write(content.encode(errors="replace") if isinstance(content, str) else content)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    except OSError as error:
        raise RunError(f"{path} cannot be written: {error.strerror or error}.") from None
    finally:
        with suppress(OSError):
            draft.unlink()


@contextmanager
def claimed(folder: Path) -> Iterator[None]:
    """Make the folder, show that it can be written, and keep other runs out of it. The claim dies with the process."""
    from filelock import FileLock, Timeout

    lock, probe = FileLock(folder / _LOCK, timeout=0), folder / ".probe"
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock.acquire()
    except Timeout:
        raise RunError(
            f"Another run is writing to {folder}. Wait for it, or choose another folder with --out."
        ) from None
    except OSError as error:
        raise RunError(f"The folder {folder} cannot be written: {error.strerror}. Choose another with --out.") from None
    try:
        try:
            write_file(probe, "probe")
        except RunError as error:
            cause = str(error).rpartition(": ")[2]
            raise RunError(f"The folder {folder} cannot be written: {cause} Choose another with --out.") from None
        probe.unlink()
        yield
    finally:
        lock.release()


def keep_earlier(path: Path) -> Path | None:
    """Copy a file that is about to be replaced to earlier/NAME-1, earlier/NAME-2, ..., and return the copy's path."""
    if not path.is_file():
        return None
    folder = path.parent / _EARLIER
    copy = next(p for n in itertools.count(1) if not (p := folder / f"{path.stem}-{n}{path.suffix}").exists())
    try:
        folder.mkdir(exist_ok=True)
        write_file(copy, path.read_bytes())
    except OSError as error:
        raise RunError(f"The earlier {path} cannot be kept in {folder}: {error.strerror}.") from None
    return copy


def json_text(value: Any, indent: str = "") -> str:
    """Strict JSON, in which what is not finite is null. A list of numbers or names stays on one line."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    inner = indent + "  "
    if isinstance(value, Mapping) and value:
        lines = (f"{inner}{json.dumps(str(key))}: {json_text(part, inner)}" for key, part in value.items())
        return "{\n" + ",\n".join(lines) + f"\n{indent}}}"
    if isinstance(value, list | tuple):
        if any(isinstance(part, Mapping | list | tuple | np.ndarray) for part in value):
            return "[\n" + ",\n".join(inner + json_text(part, inner) for part in value) + f"\n{indent}]"
        return "[" + ", ".join(map(json_text, value)) + "]"
    if isinstance(value, float):
        return repr(value) if math.isfinite(value) else "null"
    return json.dumps(value)
