"""peakgain verify: recompute a stored result, and say whether it holds."""

from pathlib import Path

from peakgain.models.errors import within
from peakgain.runs.cli.summary import print_summary
from peakgain.runs.cli.terminal import Exit, print_json, printable, show, stdout_reserved, write
from peakgain.runs.results.result import FORMAT
from peakgain.runs.results.wording import is_success
from peakgain.runs.study import open_result
from peakgain.runs.verify.front import verify_front
from peakgain.runs.verify.point import verify_point

_DIFFERENCES_SHOWN = 20


def verify_file(result: Path, *, as_json: bool) -> Exit:
    with stdout_reserved():
        study, document = open_result(result)
        check = verify_front if "front" in document else verify_point
        with within(result):
            fresh, differences = check(study, document)
    if as_json:
        print_json({"format": FORMAT, "verified": not differences, "differences": differences} | fresh)
    elif differences:
        show("Rejected: the result does not follow from its problem and its controller.", "bold red")
        for difference in differences[:_DIFFERENCES_SHOWN]:
            write(printable(f"  {difference}\n"))
        if rest := differences[_DIFFERENCES_SHOWN:]:
            write(f"  ... and {len(rest):,} more.\n")
    else:
        show("Verified: the result is recomputed as it is stored.\n", "bold")
        print_summary(fresh)
    return Exit.MET if is_success(fresh) and not differences else Exit.NOT_MET
