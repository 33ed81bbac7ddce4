"""Pickle formulas so that they come back just as they were written.

sympy evaluates a formula again when it is unpickled: 2*(a + b) is multiplied out, and x = x becomes
True. A result would then read differently if it had come from another process.
"""

import io
import pickle
from typing import Any

import sympy

_EVALUATED = (sympy.Add, sympy.Mul, sympy.Pow, sympy.Rel)


def _unevaluated(kind: Any, *parts: sympy.Basic) -> Any:
    return kind(*parts, evaluate=False)


class _Pickler(pickle.Pickler):
    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, _EVALUATED):
            return _unevaluated, (type(value), *value.args)
        return NotImplemented


def dumps(value: Any) -> bytes:
    """Return a value as bytes that `pickle.loads` reads."""
    _Pickler(file := io.BytesIO()).dump(value)
    return file.getvalue()
