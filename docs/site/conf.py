"""Build the README, docs/ and vignettes/ into one site. Run `make docs`."""

import re
from collections.abc import Iterable
from pathlib import Path

from docutils import nodes
from docutils.utils.math.latex2mathml import tex2mathml
from sphinx.application import Sphinx
from sphinx.writers.html5 import HTML5Translator

from fvicm_sm import __version__

project, release, author = "fvicm-sm", __version__, "The fvicm-sm developers"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
include_patterns = ["README.md", "docs/**", "vignettes/*.md"]
root_doc = "README"
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
smartquotes = False
default_role = "literal"
autodoc_member_order = "bysource"
autodoc_typehints = "none"
napoleon_use_param = False
napoleon_custom_sections = [("Attributes", "params_style")]
napoleon_use_rtype = False
html_theme = "furo"
html_title = f"fvicm-sm {release}"
html_show_copyright = False
html_math_renderer = "mathml"
html_static_path = ["static"]
html_css_files = ["manual.css"]


def add_contents(app: Sphinx, name: str, source: list[str]) -> None:
    """Make the menu from the README's tables of pages, so that those are the only list."""
    if name == root_doc:
        pages = source[0].partition("## Documentation")[2].partition("\n## ")[0]
        for caption, *rows in re.findall(r"^\| (\w[^|]*) \|.*\n((?:\|.*\n)+)", pages, re.M):
            links = re.findall(r"^\| \[(.*?)\]\((.*?)\.md\)", rows[0], re.M)
            links += [("Docstrings", "docs/site/reference")] * (caption == "reference")
            source[0] += _toctree([f"{title} <{page}>" for title, page in links], caption)
    elif name in (behind := {"docs/mathematics": "mathematics", "docs/validation": "studies"}):
        linked = re.findall(rf"\(({behind[name]}/[\w-]+)\.md", source[0])
        source[0] += _toctree(dict.fromkeys(linked))


def _toctree(entries: Iterable[str], caption: str | None = None) -> str:
    options = [":hidden:", *([f":caption: {caption}"] if caption else [])]
    return "\n".join(["", "```{toctree}", *options, "", *entries, "```", ""])


def write_mathml(translator: HTML5Translator, node: nodes.Element) -> None:
    """Browsers draw MathML by themselves, where MathJax would come from the network."""
    is_block = isinstance(node, nodes.math_block)
    mathml = tex2mathml(node.astext(), is_block)
    translator.body.append(f'<div class="equation">{mathml}</div>' if is_block else mathml)
    raise nodes.SkipNode


def add_index(app: Sphinx, error: Exception | None) -> None:
    if error is None:
        page = Path(app.outdir) / f"{root_doc}.html"
        page.with_name("index.html").write_bytes(page.read_bytes())


def setup(app: Sphinx) -> None:
    app.add_html_math_renderer("mathml", (write_mathml, None), (write_mathml, None))
    app.connect("source-read", add_contents)
    app.connect("build-finished", add_index)
