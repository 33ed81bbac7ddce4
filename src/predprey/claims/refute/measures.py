"""Printed numbers: of a formula's value, or of a cycle's period."""

from dataclasses import replace
from typing import Any

from predprey import display
from predprey.claims.checks import printed_number
from predprey.claims.read.forms import ABOUT, Printed
from predprey.claims.refute import dynamics
from predprey.claims.scripts.at_values import solutions
from predprey.exact.at_values.places import shown_by
from predprey.exact.certificates.steps import undecided
from predprey.exact.deciding.evaluation import approximate
from predprey.finding import Evidence, Finding
from predprey.model.model import Model


def compared(printed: Printed, value: Any, evidence: Evidence) -> Finding:
    """A printed number beside the true one, which is exact or a float known on this evidence."""
    found = replace(printed_number(printed.digits, value), work=None)  # it would type our value
    true = value if isinstance(value, float) else approximate(value, {})
    if printed.about and found.verdict == "refuted":
        error = abs(float(printed.digits) - true)
        within = "within" if error <= ABOUT * abs(true) else "not within"
        reason = f"The printed {printed.digits} is {within} 5% of the true {display.text(true)}."
        found = Finding("holds" if within == "within" else "refuted", None, reason)
    witness = {"printed": printed.digits, "true": true} if found.verdict == "refuted" else {}
    return (
        found
        if found.verdict == "undecided"
        else replace(found, evidence=evidence, witness=witness)
    )


def period(model: Model, printed: Printed) -> Finding:
    """A printed period. Where there are several stable cycles, it may be that of any of them."""
    if cycles := dynamics.stable_cycles(model):
        nearest = min(cycles, key=lambda cycle: abs(cycle.period - float(printed.digits)))
        found = compared(printed, nearest.period, "numerical")
        return shown_by(found, solutions.show_period, model, nearest, printed, ABOUT)
    if (settled := dynamics.settles(model)) is None:
        return undecided("No stable cycle was found, and none is ruled out.")
    reason = f"There is no cycle: every positive start tends to {display.text(settled[0].state)}."
    return replace(settled[1], verdict="refuted", reason=reason, witness=settled[0].state)
