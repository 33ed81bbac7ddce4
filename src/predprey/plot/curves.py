"""Bifurcation curves in two parameters, with their special points and the regions between."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from predprey.attractors.regions import regions
from predprey.continuation.two_parameter.curve_diagram import CurveDiagram
from predprey.plot import style
from predprey.plot.diagrams import name_points
from predprey.plot.fates import Extent, draw_cells, draw_hatching, key

# Each kind of curve has a name, a colour and a line style. The colours are dark enough to stand out
# on every region, and the line styles tell the curves apart in grey as well.
_CURVES: dict[str, Any] = {
    "fold": ("fold", style.INK, "-"),
    "transcritical": ("transcritical", style.INK, "-."),
    "hopf": ("Hopf", "#CC3311", "-"),
    "cycle-fold": ("fold of cycles", "#882255", (0, (1.5, 1))),
    "period-doubling": ("period doubling (flip)", "#117733", "--"),
    "torus": ("torus (Neimark-Sacker)", "#CC3311", "-"),
    "homoclinic": ("homoclinic", "#004488", "--"),
    "heteroclinic": ("heteroclinic", "#004488", (0, (6, 1.5))),
}
# Each kind of point has a marker, a short name beside it, and a long name in the legend.
_POINTS = {
    "bogdanov-takens": ("o", "BT", "Bogdanov-Takens"),
    "cusp": ("^", "CP", "cusp"),
    "bautin": ("s", "GH", "Bautin"),
    "fold-hopf": ("D", "ZH", "fold-Hopf"),
    "double-hopf": ("P", "HH", "double Hopf"),
    "transcritical-hopf": ("d", "TH", "transcritical-Hopf"),
    "fold-transcritical": ("v", "FT", "fold-transcritical"),
    "double-transcritical": ("X", "TT", "double transcritical"),
    "double-zero": ("h", "DZ", "double zero"),
    "degenerate-transcritical": ("<", "DT", "degenerate transcritical"),
    "degenerate-pitchfork": (">", "DP", "degenerate pitchfork"),
    "saddle-node-homoclinic": ("p", "SNH", "saddle-node homoclinic"),
    "resonance 1:1": ("o", "R1", "1:1 resonance"),
    "resonance 1:2": ("s", "R2", "1:2 resonance"),
    "resonance 1:3": ("^", "R3", "1:3 resonance"),
    "resonance 1:4": ("D", "R4", "1:4 resonance"),
}


def curve_diagram(
    diagram: CurveDiagram,
    ax: Axes | None = None,
    *,
    names: Sequence[str] = ("", ""),
    shade: bool = True,
) -> Axes:
    """Draw bifurcation curves and their special points, and colour each region by its attractors.

    Parameters
    ----------
    diagram : CurveDiagram
        A result of `bifurcation_curves`.
    ax : Axes, optional
        Where to draw. By default a new figure is made.
    names : (str, str)
        Words for the two parameters on the axes.
    shade : bool
        Whether to colour the regions, which needs a search for the attractors in each. Those of a
        map, a seasonal model or a pulsed one are never coloured.

    Returns
    -------
    Axes

    Examples
    --------
    >>> import predprey as pp
    >>> from matplotlib import pyplot
    >>> model = pp.Model({"x": "r*x*(1 - x) - h"}, {"r": 1, "h": 0.1})
    >>> curves = pp.bifurcation_curves(model, {"r": (1, 2), "h": (0.1, 0.6)})
    >>> ax = pp.plot.curve_diagram(curves, shade=False)
    >>> ax.get_legend_handles_labels()[1]
    ['fold']
    >>> pyplot.close(ax.figure)
    """
    ax = style.axes(ax)
    across, up = diagram.ranges.values()
    ax.set(xlim=across, ylim=up)
    style.label_axes(ax, diagram.ranges, names)
    ax.spines[:].set_visible(True)
    if shade and diagram.model.kind == "flow":
        _shade(diagram, ax, (*across, *up))
    for curve in diagram.curves:
        text, colour, dashes = _CURVES[curve.kind]
        ax.plot(*curve.path, color=colour, ls=dashes, lw=1.3, label=text)
    spots = np.array([list(point.values.values()) for point in diagram.points])
    name_points(ax, spots, [_POINTS[point.kind] for point in diagram.points], mfc="white")
    return ax


def _shade(diagram: CurveDiagram, ax: Axes, extent: Extent) -> None:
    """Colour the regions between the curves, and give each an entry in the legend."""
    found = regions(diagram)
    labels = found.labels.T
    colours = []
    for k, fates in enumerate(found.regimes):
        colour, hatch = key(ax, fates, list(diagram.model.equations))
        colours.append(colour)
        if hatch:
            draw_hatching(ax, labels == k, hatch, extent)
    draw_cells(ax, labels, colours, extent)
