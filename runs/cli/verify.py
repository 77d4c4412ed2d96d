"""peakgain verify"""

from pathlib import Path
from typing import Annotated

import typer

from peakgain.runs.cli.summary import print_summary
from peakgain.runs.cli.terminal import AsJson, Exit, print_json, printable, show, stdout_reserved
from peakgain.runs.files.table import within
from peakgain.runs.results.result import FORMAT
from peakgain.runs.results.wording import is_success
from peakgain.runs.study import open_result
from peakgain.runs.verify.front import verify_front
from peakgain.runs.verify.point import verify_point

_DIFFERENCES_SHOWN = 20


def verify(
    result: Annotated[Path, typer.Argument(help="A result.json, or the folder that holds it.")],
    as_json: AsJson = False,
) -> None:
    """Recompute the norms and the certificate in a result, with no tuning."""
    with stdout_reserved():
        study, document = open_result(result)
        with within(result):
            fresh, differences = (verify_front if "front" in document else verify_point)(study, document)
    if as_json:
        print_json({"format": FORMAT, "verified": not differences, "differences": differences} | fresh)
    elif differences:
        show("Rejected: the result does not follow from its problem and its controller.", "bold red")
        for difference in differences[:_DIFFERENCES_SHOWN]:
            show(f"  {printable(difference)}", least_width=len(difference) + 2)
        if rest := differences[_DIFFERENCES_SHOWN:]:
            show(f"  ... and {len(rest):,} more.")
    else:
        show("Verified: the result is recomputed as it is stored.\n", "bold")
        print_summary(fresh)
    raise typer.Exit(Exit.MET if is_success(fresh) and not differences else Exit.NOT_MET)
