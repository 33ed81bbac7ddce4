"""The site builds without a warning, and a browser finds it whole at two widths."""

import html
import json
import re
import subprocess
import sys
from urllib.parse import unquote

import pytest
from support import ROOT, dom_in_browser

import predprey as pp

pytestmark = pytest.mark.slow

WIDTHS = [360, 1400]  # a phone and a laptop
# Opens each page in turn in a frame, waits for its formulas, and reports what a reader would find
# broken. Then it searches for a word.
INSPECTOR = r"""<body><iframe height="800"></iframe><script>
const frame = document.querySelector("iframe");
const open = (address) => new Promise((done) => { frame.onload = done; frame.src = address; });
const all = (selector) => [...frame.contentDocument.querySelectorAll(selector)];
const style = (element) => frame.contentWindow.getComputedStyle(element);

function isCutOff(element) {
  for (let box = element.parentElement; box; box = box.parentElement) {
    if (["auto", "scroll"].includes(style(box).overflowX) && box.clientWidth <= frame.width)
      return false;
    if (element.getBoundingClientRect().right > box.getBoundingClientRect().right + 1
        && style(box).overflowX != "visible") return true;
  }
  return false;
}
function faults() {
  const page = frame.contentDocument, article = all(".bd-article, main").pop();
  const found = all("article img").filter((e) => !e.naturalWidth).map((e) => "image " + e.alt);
  if (page.documentElement.scrollWidth > frame.width) found.push("too wide");
  if (!all(".bd-sidebar-primary a").length) found.push("no sidebar");
  if (all("article table, article mjx-math").some(isCutOff)) found.push("cut off");
  for (const e of all("article .math"))
    if (!e.querySelector("mjx-math") || e.querySelector("mjx-merror, [mathcolor=red]"))
      found.push("formula " + e.textContent);
  const prose = article.cloneNode(true);
  prose.querySelectorAll("pre, code, .math").forEach((e) => e.remove());
  return found.concat(prose.textContent.match(/.{0,30}(\$|\\[a-z]{2}|`).{0,30}/g) || []);
}
async function inspect({ pages, widths, search }) {
  const found = {};
  for (const page of pages) {
    await open(page);
    await frame.contentWindow.MathJax?.startup?.promise;
    for (const width of widths) {
      frame.width = width;
      frame.getBoundingClientRect();  // applies the new width at once
      found[`${width} ${page}`] = faults();
    }
  }
  await open(search);
  await new Promise((done) => setTimeout(done, 5000));
  const hits = all("ul.search a").map((link) => link.getAttribute("href"));
  document.title = JSON.stringify({ found, hits });
}
inspect(%s).catch((error) => { document.title = JSON.stringify(String(error)); });
</script>"""
BROKEN = """<article class="bd-article"><img src="no.png" alt="lost"><p style="width: 2000px">$x$
<div style="overflow: hidden"><table width="3000"><td>1</table></div><span class="math">y</span>"""


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    out = tmp_path_factory.mktemp("site") / "html"
    options = ["-q", "-W", "-c", ROOT / "docs" / "site", "-d", out.with_name("doctrees")]
    subprocess.run([sys.executable, "-m", "sphinx", *options, ROOT, out], check=True)
    paths = [path for path in out.rglob("*.html") if "_static" not in path.parts]
    return out, {path: path.read_text(encoding="utf-8") for path in paths}


def check_links(pages):
    """Every link leads to a file and an anchor, and nothing is fetched from the network."""
    for path, text in pages.items():
        assert not re.search(r'<(script|img|link) [^>]*(src|href)="(https?:)?//', text), path.name
        for link in re.findall(r'<\w+ [^>]*?\b(?:href|src)="(?!data:|https?:)([^"]*)"', text):
            address, _, anchor = unquote(link).partition("#")
            file = address.partition("?")[0]
            target = (path.parent / file).resolve() if file else path
            assert target.is_file(), (path.name, link)
            assert not anchor or f'id="{anchor}"' in pages[target], (path.name, link)


def check_content(out, pages):
    """Every claim, parameters cell, notebook download and public name is there."""
    findings = pages[out / "docs" / "findings.html"]
    for name, results in pp.Ledger.saved().items():
        page = pages[out / "notebooks" / f"{name}.html"]
        assert "tag_parameters" in page
        for claim in results["claims"]:
            assert f'href="../notebooks/{name}.html#claim-{claim["id"]}"' in findings
    assert "Show the code" in pages[out / "notebooks" / "first_lesson.html"]
    for notebook in ROOT.glob("notebooks/*.ipynb"):
        download = f"_sources/notebooks/{notebook.name}"
        assert download in pages[out / "notebooks" / f"{notebook.stem}.html"]
        assert (out / download).read_bytes() == notebook.read_bytes()
    reference = pages[out / "docs/site/api.html"] + pages[out / "docs/site/api-plot.html"]
    for module in (pp, pp.plot):
        names = [name for name in module.__all__ if callable(getattr(module, name))]
        assert [name for name in names if f'id="{module.__name__}.{name}"' not in reference] == []


def check_in_browser(out, pages):
    """No image, formula or table is broken at either width, and the search finds a term."""
    broken, inspector = out.with_name("broken.html"), out.with_name("inspector.html")
    broken.write_text(BROKEN)
    addresses = [path.as_uri() for path in [broken, *pages] if path != out / "index.html"]
    search = (out / "search.html").as_uri() + "?q=separatrix"
    task = {"pages": addresses, "widths": WIDTHS, "search": search}
    inspector.write_text(INSPECTOR % json.dumps(task))
    flags = ["--allow-file-access-from-files", "--virtual-time-budget=600000"]
    dom = dom_in_browser(inspector, *flags)
    report = json.loads(html.unescape(re.search("<title>(.*)</title>", dom)[1]))
    assert isinstance(report, dict), report
    assert len(report["found"]) == len(WIDTHS) * len(addresses)
    planted = ["image lost", "too wide", "no sidebar", "cut off", "formula y", "$x$"]
    faulty = {page: faults for page, faults in report["found"].items() if faults}
    assert faulty == {f"{width} {broken.as_uri()}": planted for width in WIDTHS}
    assert any(hit.startswith("docs/glossary.html") for hit in report["hits"])


def test_the_site_is_whole(site):
    """It is one test, so that parallel workers do not each build the site."""
    out, pages = site
    check_links(pages)
    check_content(out, pages)
    check_in_browser(out, pages)
