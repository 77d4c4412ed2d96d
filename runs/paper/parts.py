"""The parts of the paper, and the table of their findings."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

from peakgain.runs.paper import attractors, double_scroll, quadratic_program, slipstick
from peakgain.runs.paper.finding import Drawing, Finding

# Each takes the keywords of a solve. The quick ones come first.
PARTS: dict[str, Callable[[Mapping[str, Any]], Iterable[Finding | Drawing]]] = {
    "qp": quadratic_program.reproduce,
    "attractors": attractors.reproduce,
    "double-scroll": double_scroll.reproduce,
    "slipstick": slipstick.reproduce,
}
COLUMNS = ("Quantity", "Paper", "Ours", "Agrees")


def cells(finding: Finding) -> tuple[str, str, str, str]:
    """The finding's row, under COLUMNS."""
    verdicts = {
        "agrees": "Yes",
        "differs": f"No. {finding.reason}",
        "incomparable": f"Not comparable. {finding.reason}",
        "unexplained": "NO, and no cause is known.",
    }
    return finding.quantity, finding.paper, finding.ours, verdicts[finding.verdict]


def markdown(findings: Mapping[str, Sequence[Finding]]) -> str:
    """One table for all the parts, each under its name."""
    rows = [COLUMNS, ("---",) * len(COLUMNS)]
    for part, own in findings.items():
        rows += [(f"**{part}**", "", "", ""), *map(cells, own)]
    return "".join(f"| {' | '.join(row)} |\n" for row in rows)
