"""Look for false claims on cases whose truth is known: python benchmarks/trust.py --cases 10000

Each family in `trust_cases` draws a hard but ordinary input, asks peakgain about it through the public names alone,
and compares the answer with the truth, which comes from a closed form or from exact arithmetic. So the campaign runs
on any release. A case depends only on its family, its number and the seed, and `--only FAMILY --first N --cases 1`
repeats it.

The exit code is 1 if any claim is false, if anything crashes, or if 0.1% or more of the clear cases get no answer.
"""

import argparse
import sys
import time
import zlib
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from concurrent.futures import ProcessPoolExecutor
from itertools import cycle, islice

import numpy as np
from threadpoolctl import threadpool_limits

import peakgain as pg
from trust_cases import FAMILIES
from trust_cases.case import Case

MOST_UNDECIDED = 0.001  # the share of clear cases that may be left undecided or refused
SHOWN = 3  # cases of each family that are printed in full, for each kind of fault


def run_case(family: str, number: int, seed: int = 0) -> Case:
    case = Case(family, number)
    start = time.process_time()
    try:
        FAMILIES[family].draw(case, np.random.default_rng([seed, zlib.crc32(family.encode()), number]))
    except pg.PeakgainError as error:
        case.undecided.append(f"refused: {error}")
    except Exception as error:
        case.crashes.append(f"{type(error).__name__}: {error}")
    case.seconds = time.process_time() - start
    return case


def schedule(families: Iterable[str], cases: int, first: int) -> Iterator[tuple[str, int]]:
    """The family and the number of each case, with the families in proportion to their weights."""
    drawn: Counter[str] = Counter()
    for family in islice(cycle([name for name in families for _ in range(FAMILIES[name].weight)]), cases):
        yield family, first + drawn[family]
        drawn[family] += 1


def print_faults(cases: list[Case]) -> None:
    faults = {
        "FALSE": [(case, case.false_claims) for case in cases if case.false_claims],
        "CRASH": [(case, case.crashes) for case in cases if case.crashes],
        "OPEN": [(case, case.undecided) for case in cases if case.undecided and case.is_clear],
    }
    for label, found in faults.items():
        for case, messages in found[:SHOWN]:
            print(f"{label} {case.family} {case.number}: {case.input}", *messages[:3], sep="\n    ")


def totals(cases: list[Case]) -> tuple[int, int, int, int, int]:
    """Cases; those with a false claim; those that crash; the clear ones; and the clear ones left with no answer."""
    clear = [case for case in cases if case.is_clear]
    return (
        len(cases),
        sum(bool(case.false_claims) for case in cases),
        sum(bool(case.crashes) for case in cases),
        len(clear),
        sum(bool(case.undecided) for case in clear),
    )


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--cases", type=int, default=10_000)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--only", nargs="+", choices=FAMILIES, default=list(FAMILIES), metavar="FAMILY")
    parser.add_argument("--first", type=int, default=0, help="the number of each family's first case")
    parser.add_argument("--workers", type=int, default=1)
    arguments = parser.parse_args()

    families, numbers = zip(*schedule(arguments.only, arguments.cases, arguments.first), strict=True)
    by_family = defaultdict(list)
    with ProcessPoolExecutor(arguments.workers, initializer=threadpool_limits, initargs=(1,)) as pool:
        for case in pool.map(run_case, families, numbers, cycle([arguments.seed]), chunksize=8):
            by_family[case.family].append(case)
    for cases in by_family.values():
        print_faults(cases)

    everything = [case for cases in by_family.values() for case in cases]
    print("\n| Family | Cases | False | Crashed | Clear | Clear but open | CPU seconds |\n" + "|---" * 7 + "|")
    for family, cases in [*by_family.items(), ("all", everything)]:
        print("", family, *totals(cases), f"{sum(case.seconds for case in cases):.0f} |", sep=" | ")
    _, false, crashed, clear, undecided = totals(everything)
    return int(bool(false or crashed or (undecided and undecided >= MOST_UNDECIDED * clear)))


if __name__ == "__main__":
    sys.exit(main())
