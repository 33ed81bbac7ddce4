"""A Sphinx extension that adds the sidebar, and lets links point at the box of a claim.

The sidebar is added here, because Sphinx's syntax for it would show as stray text on GitHub and in
JupyterLab.
"""

import json
import re
from pathlib import Path

from docutils import nodes
from sphinx.application import Sphinx

from predprey.batch.reproduce import papers

_MANUAL_ROW = re.compile(r"^\| \[([^]]+)\]\((docs/[\w-]+)\.md\)", re.MULTILINE)  # in the README
_CLAIM_ANCHOR = re.compile(r'<blockquote id="(claim-[^"]+)"')
_LOOK_UP = ["docs/glossary", "docs/references", "docs/site/api", "docs/site/api-plot"]


def sidebar(root: Path) -> dict[str, list[str]]:
    """The entries under each heading. The manual's are those of the README's table."""
    manual = _MANUAL_ROW.findall((root / "README.md").read_text(encoding="utf-8"))
    return {
        "Start here": [
            "Main findings <self>",
            "A first lesson </notebooks/first_lesson>",
            "About predprey </README>",
        ],
        "The five papers": [
            *(f"{name.replace('_', ' ').title()} </notebooks/{name}>" for name in sorted(papers())),
            "Every claim </docs/findings>",
            "Every figure </figures/README>",
        ],
        "Manual": [
            *(f"{title} </{page}>" for title, page in manual),
            "An example report </notebooks/your_model>",
        ],
        "Look up": [f"/{page}" for page in _LOOK_UP],
    }


def add_sidebar(app: Sphinx, page: str, source: list[str]) -> None:
    """Append the tables of contents to the front page, as one more cell."""
    if page != app.config.root_doc:
        return
    lines = []
    for heading, entries in sidebar(Path(app.srcdir)).items():
        lines += ["```{toctree}", ":hidden:", f":caption: {heading}", *entries, "```"]
    notebook = json.loads(source[0])
    cell = {"cell_type": "markdown", "id": "sidebar", "metadata": {}, "source": "\n".join(lines)}
    notebook["cells"].append(cell)
    source[0] = json.dumps(notebook)


def register_claims(app: Sphinx, page: nodes.document) -> None:
    """Tell Sphinx of the claims' anchors, which it cannot see within raw HTML."""
    labels = app.env.domains.standard_domain
    for raw in page.findall(nodes.raw):
        for anchor in _CLAIM_ANCHOR.findall(raw.astext()):
            label = f"{app.env.docname}#{anchor}"
            labels.note_hyperlink_target(label, app.env.docname, anchor, anchor)


def setup(app: Sphinx) -> None:
    """Connect both steps to Sphinx's events."""
    app.connect("source-read", add_sidebar)
    app.connect("doctree-read", register_claims)
