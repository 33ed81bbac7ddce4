"""Recognise the notation of models that we do not support, such as PDEs, or cannot read as written.

These checks are run only on text that has already failed to read. They replace the usual advice, to
write a plain name, which would quietly turn such a model into a different one.
"""

import re
from collections.abc import Container

from predprey.errors import InputError
from predprey.model.formulas.excerpts import excerpt

MAP = "a discrete map"
_FRACTIONAL = "a fractional derivative"
_DIFFUSION = "diffusion or another partial derivative"
_SUPPORTED = "only ordinary and delay differential equations, pulses at fixed times and maps are"

# Left sides such as x'', d^2x/dt^2 and D^2 x.
_HIGHER_ORDER = re.compile(r"''|\"$|^[dD] ?\^? ?[({]?[2-9][)}]? ?\(?\w.*/ ?dt|^D\^[({]?[2-9]\b")
# Left sides such as x(n+1), u(x, t) and D^q x.
_LEFT_SIDES = {
    MAP: r"[(\[{_] ?([nkijt] ?[-+] ?1|[nk] ?[)\]}])",
    _DIFFUSION: r"∂|\\partial|\( ?(\w ?, ?)+\w ?\)",
    _FRACTIONAL: r"(?i)caputo|(?<![a-bd-z])d(_?\{?[t0]\}?)? ?(\^|_?(alpha|α)|\((alpha|α|q|0?\.))",
}
# Terms such as x[n], ∇u, u_xx, laplacian(u) and caputo(x). A match counts only if its group `own`
# is not one of the model's own names.
_TERMS = (
    (MAP, r"\w(?:[(\[]|_\{) ?(?P<own>[nk]) ?([-+] ?[0-9] ?)?[)\]}]"),
    (_DIFFUSION, r"[∇∂∆]\S*|\bd\^?\(?2\)? ?\w+ ?/ ?d[xyz]"),
    (_DIFFUSION, r"\b(?P<own>Δ\w*|\w+?_?(xx|yy|zz))\b(?! ?[*/])"),
    (_DIFFUSION, r"(?i)\b(?P<own>lap|laplac\w+|nabla2?|del2|div|grad|diff) ?[(^]"),
    (_FRACTIONAL, r"(?i)\b(?P<own>caputo\w*|frac_?d\w*)"),
)
# Words in a key or value of a model file.
_SETTINGS = {
    MAP: r"discrete|difference|\bmap\b",
    _FRACTIONAL: r"fractional|caputo|^orders?\b",
    _DIFFUSION: r"diffusi|spatial|^space\b|^boundary|\bpde\b",
}


def unsupported(what: str, subject: str = "this has") -> InputError:
    """Return the error for a kind of model that cannot be read."""
    if what == MAP:
        return InputError(
            f'{subject} {MAP}: write each equation of a map as "x(n+1)" = a formula in the '
            "present values"
        )
    return InputError(f"{subject} {what}, which is not supported: {_SUPPORTED}")


def state_dependent_pulse() -> InputError:
    """Return the error for a pulse that happens when a state reaches some level."""
    return unsupported("a pulse that a state sets off")


def check_pulse_setting(key: str) -> None:
    """Raise an error for a key of [pulses] that gives a condition on the states."""
    if key.lower() in ("when", "if", "at", "threshold", "trigger", "condition"):
        raise state_dependent_pulse()


def check_left_side(text: str) -> None:
    """Raise an error that names the kind of model, for a left side such as x(n+1) or x''."""
    if _HIGHER_ORDER.search(text) and "∂" not in text:
        raise InputError(
            f'"{excerpt(text)}" is a higher derivative: add a state for each lower one, '
            "as in x' = v and v' = ..."
        )
    for what, pattern in _LEFT_SIDES.items():
        if re.search(pattern, text):
            raise unsupported(what, f'"{excerpt(text)}" is the left side of')


def check_formula(text: str, known: Container[str]) -> None:
    """Name the kind of model in an error, for a term such as u_xx that is not a `known` name."""
    for what, pattern in _TERMS:
        for found in re.finditer(pattern, text):
            if found.groupdict().get("own", "") not in known:
                raise unsupported(what, f'has "{excerpt(found[0])}", and that looks like')


def check_setting(key: str, value: object) -> None:
    """Name the kind of model in an error, for an unknown entry such as order = 0.9."""
    words = f"{key} {value if isinstance(value, str) else ''}".lower()
    for what, pattern in _SETTINGS.items():
        if re.search(pattern, words):
            raise unsupported(what, f'the key or table "{key}" asks for')
