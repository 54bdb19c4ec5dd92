"""Sphinx's settings for `make site`. Its sources are the repository's own pages, where they lie."""

import json
import posixpath
import re
import shutil
from pathlib import Path

from docutils import nodes
from sphinx.application import Sphinx

import hitfield

project = html_title = "hitfield"
release = hitfield.__version__
extensions = [
    "myst_nb",
    "sphinx.ext.autodoc",
    "sphinx.ext.napoleon",
    "sphinx.ext.viewcode",
    "sphinx_copybutton",
    "sphinx-mathjax-offline",
]

root_doc = "README"
include_patterns = [
    "README.md",
    "CONTRIBUTING.md",
    "docs/*",
    "figures/README.md",
    "notebooks/executed/*",
    "study/*",
    "site/*",
]
exclude_patterns = [".*", "build"]

nb_execution_mode = "off"
nb_render_markdown_format = "myst"
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
smartquotes_action = "D"  # dashes only: L' is a derivative, and "euler" is code

default_role = "py:obj"
autodoc_member_order = "bysource"
autodoc_preserve_defaults = True
autodoc_typehints = "none"
napoleon_use_ivar = True
napoleon_attr_annotations = False
copybutton_exclude = ".linenos, .gp, .go"  # neither prompts nor what an example prints

html_theme = "furo"
html_static_path = ["style.css"]
html_css_files = ["style.css"]
html_copy_source = html_show_copyright = html_domain_indices = False
html_show_search_summary = False  # a browser cannot fetch the excerpts from a folder

# A cell computes if it defines something, or calls the library or the paper's experiments.
_COMPUTES = re.compile(
    r"^(def|class) |\b(hf|plain|simulator|costs|judgement|studies|theory|verdicts)\.\w+\(", re.M
)
_PRESENTS = re.compile(r"\b(report\.\w+|sketch|show)\(")
_TO_SOURCE = re.compile(r"\[([^\]]+)\]\(([./]*)src/(hitfield/[\w/]+)\.py\)")


def toctree(caption: str, table: str, folder: str = "") -> str:
    """List in the sidebar the pages that the first column of a Markdown table links to."""
    entries = []
    for title, path in re.findall(r"^\| \[(.+?)\]\((.+?)\)", table, re.M):
        page = "site/article" if path.endswith(".pdf") else posixpath.normpath(folder + path)
        entries.append(f"{title} <{page}>")
    return "\n".join(["\n\n```{toctree}", ":hidden:", f":caption: {caption}\n", *entries, "```"])


def navigation(readme: str, contents: str) -> str:
    """Return the sidebar: the README's pages, the parts of the contents, and the code."""
    parts = re.findall(r"^## ([^\n]+)(.*?)(?=^## |\Z)", contents, re.M | re.S)
    trees = [toctree(caption, table, "docs/") for caption, table in parts]
    code = "| [Reference](site/reference)\n| [The experiments](site/experiments)"
    return "".join([toctree("Documentation", readme), *trees, toctree("Code", code)])


def folded(code: str, tags: list[str]) -> str | None:
    """Name what a cell holds if it is to be folded away."""
    if "parameters" in tags:
        return "the parameters"
    if re.match(r"(import|from) ", code):
        return "the imports and set-up"
    if "hide-input" in tags or (_PRESENTS.search(code) and not _COMPUTES.search(code)):
        return "the code"
    return None


def with_source_links(markdown: str) -> str:
    """Aim the links to the library's files at the pages that viewcode makes of them."""
    return _TO_SOURCE.sub(r'<a href="\2_modules/\3.html">\1</a>', markdown)


def prepare(app: Sphinx, name: str, source: list[str]) -> None:
    """Add the sidebar to the front page, and fold the notebooks' cells, as Sphinx reads them."""
    path = app.env.doc2path(name)
    if name == root_doc:
        source[0] += navigation(source[0], (app.srcdir / "docs/contents.md").read_text("utf-8"))
    if path.suffix == ".md":
        source[0] = with_source_links(source[0])
    elif path.suffix == ".ipynb":
        notebook = json.loads(source[0])
        for cell in notebook["cells"]:
            text, tags = "".join(cell["source"]), cell["metadata"].get("tags", [])
            if cell["cell_type"] == "markdown":
                download = f"{{download}}`Download <{path.name}>` · [Contents]"
                cell["source"] = with_source_links(text).replace("[Contents]", download, 1)
            elif what := folded(text, tags):
                prompts = {"code_prompt_show": f"Show {what}", "code_prompt_hide": f"Hide {what}"}
                cell["metadata"] = {"tags": ["hide-input"], "mystnb": prompts}
        source[0] = json.dumps(notebook)


def describe_pictures(app: Sphinx, doctree: nodes.document) -> None:
    """Give a notebook's pictures their alt text, and let a tap open any picture at full size."""
    path, images = app.env.doc2path(app.env.docname), list(doctree.findall(nodes.image))
    if path.suffix == ".ipynb":
        cells = json.loads(path.read_bytes())["cells"]
        shown = [output["metadata"] for cell in cells for output in cell.get("outputs", [])]
        alts = [about["image/png"]["alt"] for about in shown if "image/png" in about]
        for image, alt in zip(images, alts, strict=True):
            image["alt"] = alt
    for image in images:
        image["width"] = "100%"  # Sphinx links a picture that it scales to its file


def front_page(app: Sphinx, error: Exception | None) -> None:
    """Give the README the name that a web server looks for."""
    if error is None:
        shutil.copy(Path(app.outdir, "README.html"), Path(app.outdir, "index.html"))


def setup(app: Sphinx) -> None:
    app.connect("source-read", prepare)
    app.connect("doctree-read", describe_pictures)
    app.connect("build-finished", front_page)
