"""Draw results. Each function takes a result and an optional Axes, and returns the Axes."""

from predprey.plot.explore import explore
from predprey.plot.phase import mark_equilibria, nullclines, phase_portrait
from predprey.plot.series import compare, time_series
from predprey.plot.style import ACCENTS, INK, PREDATOR, PREY, finish, label, panels, title

__all__ = [
    "ACCENTS",
    "INK",
    "PREDATOR",
    "PREY",
    "compare",
    "explore",
    "finish",
    "label",
    "mark_equilibria",
    "nullclines",
    "panels",
    "phase_portrait",
    "time_series",
    "title",
]
