"""Settings of the site. Build it with: sphinx-build -W docs build/site"""

import re
from pathlib import Path

from docutils import nodes
from latex2mathml.converter import convert

from binseg_gpu import __version__ as release

project = html_title = "binseg-gpu"
copyright = "2026, the binseg-gpu developers"
version = release
extensions = ["myst_parser", "numpydoc", "sphinx.ext.autosummary", "sphinx_copybutton"]

html_theme = "furo"
html_static_path = ["_static"]
html_css_files = ["site.css"]
html_math_renderer = "mathml"
templates_path = ["_templates"]
smartquotes = False
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
copybutton_exclude = ".linenos, .gp, .go"

# A name in backticks in a docstring is a link, and one that leads nowhere fails the build.
default_role = "py:obj"
nitpicky = True
autodoc_typehints = "none"
autodoc_class_signature = "separated"
autodoc_member_order = "groupwise"
numpydoc_show_class_members = False
toc_object_entries_show_parents = "hide"


def include_top_level_page(app, name, source):
    """A page that opens with a link to a file beside ``docs`` shows that file in its place."""
    if link := re.match(r"\[.*\]\((\.\./\w+\.md)\)\n", source[0]):
        app.env.note_dependency(link[1])
        text = Path(app.srcdir, link[1]).read_text(encoding="utf-8")
        text = re.sub(r"\]\((?!https:|docs/)", "](../", text).replace("](docs/", "](")
        source[0] = text + source[0][link.end() :]
    source[0] = source[0].replace("../CONTRIBUTING.md", "contributing.md")


def write_formula(translator, node):
    """Browsers draw MathML by themselves, so the site needs no script from elsewhere."""
    is_block = isinstance(node, nodes.math_block)
    formula = convert(node.astext(), display="block" if is_block else "inline")
    # As an identifier, log would get no space around it.
    formula = formula.replace("<mi>log</mi>", '<mo lspace="0.17em" rspace="0.17em">log</mo>')
    translator.body.append(f'<div class="math-wrapper">{formula}</div>' if is_block else formula)
    raise nodes.SkipNode


def setup(app):
    app.connect("source-read", include_top_level_page)
    app.add_html_math_renderer("mathml", (write_formula, None), (write_formula, None))
