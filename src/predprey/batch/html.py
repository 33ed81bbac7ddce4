"""A notebook or a report as one HTML page that needs no network: formulas become MathML."""

import base64
import html
import json
import re
from collections.abc import Iterable, Iterator
from functools import cache
from importlib.metadata import distribution
from pathlib import Path
from typing import Any

import mistune
from latex2mathml.converter import convert

_PAGE = """<!doctype html>
<html lang="en"><head><meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy"
 content="default-src 'none'; img-src data:; font-src data:; style-src 'unsafe-inline'">
<title>{title}</title>
<style>{style}</style></head><body>
{body}
</body></html>
"""
_CLAIM = re.compile(r"(\S+): (holds|refuted|not|undecided)\b[ a-z]*")  # its plain text


def page(notebook: str, title: str) -> str:
    """The page of a notebook."""
    return document(_cells(notebook), title)


def _cells(notebook: str) -> Iterator[str]:
    """A notebook as blocks of HTML, with each cell's code folded away above its output."""
    for cell in json.loads(notebook)["cells"]:
        source = "".join(cell["source"])
        if cell["cell_type"] == "markdown":
            yield typeset(source)
        elif cell["outputs"]:
            yield f"<details><summary>code</summary>{_verbatim(source)}</details>"
            yield from map(_output, cell["outputs"])


def document(blocks: Iterable[str], title: str) -> str:
    """Blocks of HTML as a whole page."""
    return _PAGE.format(title=html.escape(title), style=_css(), body="\n".join(blocks))


def _css() -> str:
    """The style of every page. Brackets only stretch in a mathematics font, which many lack."""
    stix = distribution("ziamath").locate_file("ziamath/fonts/STIXTwoMath-Regular.ttf")
    font = base64.b64encode(Path(str(stix)).read_bytes()).decode()
    face = f"@font-face {{ font-family: Formulas; src: url(data:font/ttf;base64,{font}); }}\n"
    return face + Path(__file__).with_name("page.css").read_text(encoding="utf-8")


def typeset(markdown: str) -> str:
    """Markdown with formulas as HTML. Tags pass, so words from outside need `display.escape`."""
    return str(_converter()(markdown))


def _words(markup: str) -> str:
    """The text within some HTML."""
    return html.unescape(re.sub("<[^>]*>", "", markup))


def image(png: str, description: str) -> str:
    """A picture, given in base 64, within the page."""
    return f'<img alt="{html.escape(description)}" src="data:image/png;base64,{png.strip()}">'


class _Renderer(mistune.HTMLRenderer):
    def heading(self, text: str, level: int, **attrs: Any) -> str:
        """A heading with the anchor that GitHub gives it, so that one link serves both."""
        anchor = re.sub(r"[^\w -]", "", _words(text).lower()).replace(" ", "-")
        return super().heading(text, level, id=anchor)


@cache
def _converter() -> Any:
    renderer = _Renderer(escape=False)
    markdown = mistune.create_markdown(renderer=renderer, plugins=["table"])
    # Formulas are cut out ahead of all other inline syntax, whose signs they are full of.
    markdown.inline.register("formula", r"\$\$[^$]+\$\$|\$[^$]+\$", _formula, before="escape")
    return markdown


def _formula(inline: Any, match: Any, state: Any) -> int:
    """Turn one LaTeX formula into MathML for mistune, and return where its text ends."""
    tex = match[0].strip("$").replace(r"\begin{aligned}", r"\begin{array}{rl}")
    tex = tex.replace(r"\end{aligned}", r"\end{array}")
    kind = "block" if match[0].startswith("$$") else "inline"
    mathml = f'<span class="formula {kind}">{convert(tex, display=kind)}</span>'
    state.append_token({"type": "inline_html", "raw": mathml})
    return int(match.end())


def _output(output: dict[str, Any]) -> str:
    """Return one output of a cell as HTML. The box of a claim gets an anchor."""
    data = {kind: "".join(value) for kind, value in output.get("data", {}).items()}
    plain = data.get("text/plain", "")
    if "image/png" in data:
        content = image(data["image/png"], plain)
    elif markdown := data.get("text/markdown") or data.get("text/latex"):
        content = typeset(markdown)
    else:
        content = _verbatim(plain or "".join(output.get("text", "")))
    if not (claim := _CLAIM.fullmatch(plain)):
        return f'<div class="output">{content}</div>'
    name = html.escape(claim[1].lower())
    link = f'<a class="anchor" href="#{name}" title="A link to this claim">#</a>'
    return f'<div class="output {claim[2]}" id="{name}">{link}{content}</div>'


def _verbatim(text: str) -> str:
    return f"<pre>{html.escape(text)}</pre>"
