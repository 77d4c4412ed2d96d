"""A certificate in words: what it proves, and what it takes for granted."""

from collections.abc import Mapping
from typing import Any

from peakgain.analysis.lure.certificate import SignalBound
from peakgain.runs.results.sections import Section
from peakgain.runs.results.wording import Document, plain

_CLAIMS = {
    "l2": "Every solution returns to the steady state, and the loop's L2 gain is finite.",
    "bibo": "Bounded disturbances keep the signals bounded. They need not return to the steady state.",
    "none": "Nothing is proved about large signals. That does not show the loop to be unstable.",
}
_LOCAL = {True: "exponentially stable", False: "not stable", None: "nothing is proved"}
_BASES = {
    "derived": "The bound on the non-linearity was derived for all values of q and all times.",
    "given": "The sector is the user's claim. No counter-example was found, but it is not proved.",
}
_BOUND = " In the bound, |·| is the largest entry, x(0) the initial state and |w| the peak of the disturbances."
_ASSUMPTIONS = (
    "The model is exact: the loop is this plant, this non-linearity and this controller, and nothing else.",
    "The norms behind the test are bounded in floating-point arithmetic.",
)


def certificate_section(result: Document) -> Section | None:
    if not (certificate := result.get("certificate")):
        return None
    kind, bound = certificate["kind"], certificate.get("bound") or {}
    facts: dict[str, Any] = {"Kind": kind, "Test": certificate.get("test"), "Margin": certificate.get("margin")}
    facts["Near the steady state"] = _LOCAL[certificate.get("locally_stable")]
    if any(certificate.get("steady_state") or ()):
        facts["Steady state of q"] = certificate["steady_state"]
    if bound:
        facts |= {"Bound on q": str(SignalBound(**bound)), "L": bound.get("L"), "M": bound.get("M")}
    witness = certificate.get("witness") or {}
    facts |= {f"Witness: {name}": value for name, value in witness.items() if not isinstance(value, Mapping)}
    rows = [(name, plain(value)) for name, value in facts.items() if value is not None]
    if kind == "none":
        return Section("Certificate", rows=rows, lead=_CLAIMS[kind])
    points = (_BASES[certificate["basis"]], *_ASSUMPTIONS)
    aside = "The margin is 1 less the test's small-gain product." + _BOUND * bool(bound)
    return Section(
        "Certificate", rows=rows, lead=_CLAIMS[kind], points_title="What it rests on", points=points, aside=aside
    )
