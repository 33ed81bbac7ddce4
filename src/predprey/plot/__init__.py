"""Draw results with matplotlib.

Most functions take a result and an optional Axes, and return the Axes. `panels` makes a figure in
our style, and `finish` adds its legend and parameter values. Nothing here changes matplotlib's
global settings, so Axes that you make yourself keep your own fonts and line widths.
"""

from predprey.plot.control import controlled_states, controls
from predprey.plot.curves import curve_diagram
from predprey.plot.delay import characteristic_roots, stability_regions
from predprey.plot.diagrams import bifurcation_diagram, limit_cycles
from predprey.plot.explore import explore
from predprey.plot.iterated import cobweb, largest_exponent, orbit_diagram
from predprey.plot.lyapunov import lyapunov_sign
from predprey.plot.maps import basin_map, regime_map
from predprey.plot.phase import mark_equilibria, nullclines, phase_portrait
from predprey.plot.series import compare, time_series
from predprey.plot.style import ACCENTS, INK, PREDATOR, PREY, finish, label, panels, title

__all__ = [
    "ACCENTS",
    "INK",
    "PREDATOR",
    "PREY",
    "basin_map",
    "bifurcation_diagram",
    "characteristic_roots",
    "cobweb",
    "compare",
    "controlled_states",
    "controls",
    "curve_diagram",
    "explore",
    "finish",
    "label",
    "largest_exponent",
    "limit_cycles",
    "lyapunov_sign",
    "mark_equilibria",
    "nullclines",
    "orbit_diagram",
    "panels",
    "phase_portrait",
    "regime_map",
    "stability_regions",
    "time_series",
    "title",
]
