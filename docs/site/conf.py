"""Sphinx's settings for `make site`. The source folder is the root of the checkout.

The pages are the same files that GitHub and JupyterLab show. No notebook is run here: the site
shows the outputs that `make figures` stored.
"""

import sys
from importlib.metadata import version as installed_version
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parent))

project = "predprey"
release = installed_version(project)
author = "the predprey developers"
extensions = [
    "myst_nb",
    "sphinx.ext.autodoc",
    "sphinx.ext.napoleon",
    "sphinx-mathjax-offline",
    "navigation",
]

root_doc = "notebooks/index"
include_patterns = ["README.md", "docs/**", "figures/README.md", "notebooks/*.ipynb"]
exclude_patterns = [".*", "build", "site"]

myst_enable_extensions = ["dollarmath", "html_image"]
myst_dmath_double_inline = True  # Jupyter allows $$...$$ within a paragraph
myst_heading_anchors = 3  # as GitHub makes them, so that one link serves both
smartquotes_action = "D"  # only dashes: a prime must not become a curly quote

nb_execution_mode = "off"
nb_render_markdown_format = "myst"  # so that outputs may have tables and formulas
nb_code_prompt_show = "Show the code"
nb_code_prompt_hide = "Hide the code"

default_role = "code"  # docstrings put names in single backticks
autodoc_typehints = "none"  # the docstrings give the types in words
napoleon_use_ivar = True
napoleon_use_rtype = False
add_module_names = False
toc_object_entries_show_parents = "hide"

html_theme = "sphinx_book_theme"
html_title = project
html_static_path = ["static"]
html_css_files = ["site.css"]
html_extra_path = ["index.html"]
html_show_copyright = False
html_domain_indices = False
html_theme_options = {
    "show_toc_level": 2,
    "navbar_persistent": [],  # the sidebar has a search field already
    "footer_content_items": [],
}
