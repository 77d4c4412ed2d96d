"""A front as a table with a row for each point."""

import csv
import io
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

# A spreadsheet takes text that begins with one of these for a formula.
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
# A controller with more entries is left to result.json.
_MOST_ENTRIES = 200


def rows_of(front: Mapping[str, Any]) -> list[dict[str, Any]]:
    """From the front's JSON form. Every row has every column, with None for what is missing or infinite."""
    chosen = (front.get("recommended") or {}).get("index")
    rows = [_row(point, None if chosen is None else i == chosen) for i, point in enumerate(front["front"])]
    # The fullest row sets the order of the columns.
    columns = dict.fromkeys(name for row in sorted(rows, key=len, reverse=True) for name in row)
    return [{name: row.get(name) for name in columns} for row in rows]


def _row(point: Mapping[str, Any], is_recommended: bool | None) -> dict[str, Any]:
    """One point's cells. `is_recommended` is None if the front recommends no point, and then has no such column."""
    row = {"status": point["status"], "objective": point["objective"]}
    for number, goal in enumerate(point["goals"], 1):
        name = f"{goal['norm'].replace('-', '_')}_{number}"
        row[name] = goal["value"]
        if goal["max"] is not None:
            row[f"{name}_max"] = goal["max"]
        row |= {f"{name}.{each['name'].replace(' ', '_')}": each["value"] for each in goal.get("readings", ())}
    if sector := point.get("sector"):
        row |= {"r": sector["radius"], "sector_lower": sector["lower"], "sector_upper": sector["upper"]}
        row |= {"holds_slope": sector["holds_slope"], "L": sector["L"], "M": sector["M"]}
    if certificate := point["certificate"]:
        row |= {"certificate": certificate["kind"], "margin": certificate["margin"]}
    if is_recommended is not None:
        row["recommended"] = is_recommended
    for name, block in (point.get("blocks") or {}).items():
        row |= _entries(f"blocks.{name}", block) if isinstance(block, Mapping) else {f"blocks.{name}": block}
    if not point.get("blocks"):
        row |= _entries("controller", point["controller"] or {})
    row["reason"] = point.get("reason")
    # A parameter may have the name of a column.
    return {f"sweep.{name}" if name in row else name: value for name, value in point["parameters"].items()} | row


def _entries(prefix: str, controller: Mapping[str, Any]) -> dict[str, float]:
    """A column for each of the controller's parameters or, if it names none, for each entry of its matrices."""
    parameters = controller.get("parameters") or {name: controller.get(name, []) for name in "ABCD"}
    entries = {
        f"{prefix}.{name}" + "".join(f"_{i + 1}" for i in index): float(entry)
        for name, value in parameters.items()
        for index, entry in np.ndenumerate(np.array(value, float))
    }
    return entries if len(entries) <= _MOST_ENTRIES else {}


def csv_text(rows: Sequence[Mapping[str, Any]]) -> str:
    """The table as CSV, under a row of the columns' names."""
    buffer = io.StringIO()
    writer = csv.writer(buffer)
    writer.writerow(map(_cell, rows[0].keys()))
    writer.writerows(map(_cell, row.values()) for row in rows)
    return buffer.getvalue()


def _cell(value: Any) -> Any:
    """A value as it is written. An apostrophe keeps a user's text from being run as a formula."""
    if isinstance(value, bool):
        return str(value).lower()
    return f"'{value}" if isinstance(value, str) and value.lstrip(" ").startswith(_FORMULA_STARTS) else value
