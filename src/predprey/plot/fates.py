"""Colour a map by fate: what becomes of a run, such as "coexistence" or "x only".

Each kind of fate has one colour in every figure. Where several attractors coexist, the region has
the colour of one of them and a hatching for another.
"""

from collections import Counter
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba_array
from matplotlib.patches import Rectangle

from predprey.plot import style
from predprey.plot.canvas import our_settings

Extent = tuple[float, float, float, float]  # left, right, bottom and top

BEYOND_TOTALS = "#EEEEEE"  # where a conserved total would make some state negative
# The colours are from Paul Tol's colour-blind-safe schemes, and the keys are the first words of the
# fates. Of several coexisting fates, the one that is latest here gives the colour.
_COLOURS = {
    "unsettled": "#FFFFFF",
    "beyond": BEYOND_TOTALS,
    "undefined": "#555555",
    "goes": "#882255",  # "goes negative"
    "unbounded": "#999933",
    "collapse": "#C8C8C8",
    "extinction": "#C8C8C8",
    "only": "",  # "x only" has a tint of the survivor's own colour
    "persistence": "#44BB99",
    "coexistence": "#44BB99",
    "oscillation": "#EEDD88",
    "chaos": "#AA77BB",
}
_SURVIVOR_TINTS = ("#BBCCEE", "#FFCCCC", "#CCDDAA", "#CCEEFF")
_HATCHES = {"extinction": "///", "collapse": "///", "only": "\\\\\\", "oscillation": "|||"}
_SPARE_HATCHES = ("xxx", "...", "---", "+++", "ooo", "OO", "**")


def key(ax: Axes, fates: Sequence[str], states: Sequence[str]) -> tuple[str, str]:
    """Add one entry for these coexisting fates to the legend, and return its colour and hatching.

    Different fates of one kind, such as two equilibria, differ in their hatching.
    """
    counts = Counter(_typeset(fate, states) for fate in fates)
    text = " or ".join(fate if n == 1 else f"{fate} ({n} attractors)" for fate, n in counts.items())
    *others, main = sorted(fates, key=lambda fate: list(_COLOURS).index(_kind(fate)))
    colour = _COLOURS[_kind(main)] or _survivor_tint(main, states)
    usual = _HATCHES.get(_kind(others[-1]), _SPARE_HATCHES[0]) if others else ""
    hatch = _distinct_hatch(ax, text, colour, usual)
    # The entry is a rectangle of no size. Its gid lets later panels find the entries of a colour.
    corner = (ax.get_xlim()[0], ax.get_ylim()[0])
    with our_settings():
        entry = Rectangle(corner, 0, 0, label=text, gid=colour, fc=colour, ec=style.INK, lw=0.4)
        entry.set_hatch(hatch)
    ax.add_patch(entry)
    return colour, hatch


def draw_hatching(ax: Axes, mask: np.ndarray, hatch: str, extent: Extent) -> None:
    """Hatch the region in which a grid of zeros and ones is one."""
    with our_settings():
        ax.contourf(mask, [0.5, 2], colors="none", hatches=[hatch], extent=extent)


def draw_cells(ax: Axes, labels: np.ndarray, colours: Sequence[str], extent: Extent) -> None:
    """Draw a grid as an image, in which a cell with the label k has the k-th colour."""
    palette = (255 * to_rgba_array(list(colours))).round().astype(np.uint8)
    image = palette[labels]
    ax.imshow(image, origin="lower", extent=extent, aspect="auto", interpolation="nearest")


def _distinct_hatch(ax: Axes, text: str, colour: str, usual: str) -> str:
    """Return the hatching that this entry has elsewhere in the figure, or else an unused one."""
    in_use = {
        patch.get_label(): patch.get_hatch() or ""
        for panel in ax.figure.axes
        for patch in panel.patches
        if patch.get_gid() == colour
    }
    if text in in_use:
        return in_use[text]
    unused = [hatch for hatch in (usual, *_SPARE_HATCHES) if hatch not in in_use.values()]
    return unused[0] if unused else usual


def _kind(fate: str) -> str:
    """Return the key of a fate in the table of colours."""
    first, *others = fate.split()
    if "only" in others:
        return "only"
    return first if first in _COLOURS else "undefined"


def _survivor_tint(fate: str, states: Sequence[str]) -> str:
    """Return the tint of the last state that a fate such as "x, y only" names."""
    alive = [word.rstrip(",") for word in fate.split()]
    last = max((i for i, state in enumerate(states) if state in alive), default=0)
    return _SURVIVOR_TINTS[last % len(_SURVIVOR_TINTS)]


def _typeset(fate: str, states: Sequence[str]) -> str:
    """Return a fate with the names of states typeset."""

    def word(text: str) -> str:
        name = text.rstrip(",")
        return style.label(name) + text[len(name) :] if name in states else text

    return " ".join(map(word, fate.split()))
