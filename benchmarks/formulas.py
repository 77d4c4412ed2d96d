"""How the time to read a formula grows with its length.

Each kind of formula is read at a tenth of the largest size that the limits allow, and at the largest. If reading takes
time in proportion to the length, the ratio of the times is about that of the lengths. The times are CPU seconds.

    python benchmarks/formulas.py
"""

import time
from collections.abc import Callable

from peakgain.models.conversion.systems import as_system
from peakgain.models.errors import InputError
from peakgain.models.expression import parse

# The kind of formula, its largest size, and the formula of size n.
FORMULAS: list[tuple[str, int, Callable[[int], str]]] = [
    ("Sum of equal lags", 1240, lambda n: "+".join(["1/(s+1)"] * n)),
    ("Sum of numbers and s", 2490, lambda n: "1/(" + "+".join(["s+1"] * n) + ")"),
    ("Factors that cancel", 830, lambda n: "*".join(["(s+1)/(s+1)"] * n)),
    ("Product of distinct lags", 500, lambda n: "*".join(f"{k}/(s+{k})" for k in range(1, n + 1))),
    ("Sum of distinct lags", 500, lambda n: "+".join(f"1/(s+{k})" for k in range(1, n + 1))),
    ("Power of a lag", 500, lambda n: f"1/(s+1)^{n}"),
    ("Expanded polynomial", 500, lambda n: "1/(" + "+".join(f"s^{k}" for k in range(n + 1)) + ")"),
    ("Sum of equal delays", 700, lambda n: "+".join(["exp(-s)/(s+1)"] * n)),
    ("Sum of distinct delays", 100, lambda n: "+".join(f"exp(-{k}*s)/(s+1)" for k in range(1, n + 1))),
    ("Power of a sum of delays", 100, lambda n: f"(1+exp(-s))^{n}"),
    ("Sum of delayed loops", 100, lambda n: "+".join(f"1/(s+{k}+exp(-s))" for k in range(2, n + 2))),
]
# A quick call is repeated for this long, since the clock is too coarse to time it once.
LEAST_SECONDS = 0.1


def seconds(read: Callable[[str], object], text: str) -> float:
    start, calls = time.process_time(), 0
    while time.process_time() - start < LEAST_SECONDS:
        read(text)
        calls += 1
    return (time.process_time() - start) / calls


def main() -> None:
    print("| Formula | Characters | Parsing | Ratio | Parsing and realising | Ratio |\n|---|---|---|---|---|---|")
    for kind, largest, formula in FORMULAS:
        short, long = formula(largest // 10), formula(largest)
        cells = [kind, f"{len(short):,} → {len(long):,}"]
        for read in (lambda text: parse(text, ["s"]), as_system):
            try:
                before, after = seconds(read, short), seconds(read, long)
                cells += [f"{after:.2g} s", f"{after / before:.1f}"]
            except InputError as error:
                cells += [f"refused: {error}", ""]
        print(f"| {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
