"""Builds the manual as a site: `make docs`. Neither the build nor the site needs a network.

The pages are written to be read as Markdown in the repository. The hooks below add what only a site needs.
"""

import re
from pathlib import Path

from docutils import nodes
from latex2mathml.converter import convert

from cmabc_hpc import __version__

ROOT = Path(__file__).resolve().parent.parent
LANGUAGES = {".py": "python", ".toml": "toml", ".ini": "ini"}

project = "cmabc-hpc"
release = __version__
copyright = "The cmabc-hpc developers"

extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 4
highlight_language = "text"
smartquotes = False  # It would turn the two hyphens of an option into a dash.

default_role = "code"
autodoc_member_order = "bysource"
autodoc_typehints = "none"
napoleon_attr_annotations = False
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"{project} {release}"
html_static_path = ["site.css"]
html_css_files = ["site.css"]
html_copy_source = False
html_math_renderer = "mathml"


def front_page():
    """The README, with contents made from its last table: a heading for each row, and the row's pages."""
    text = (ROOT / "README.md").read_text()
    text = re.sub(r"\]\((?!http|#)", "](../", text).replace("](../docs/", "](")
    for caption, links in re.findall(
        r"^\| (.+?) \| (\[.+) \|$", text.rpartition("\n## Manual")[2], re.MULTILINE
    ):
        pages = "\n".join(re.findall(r"\]\(([\w-]+)\.md\)", links))
        text += f"\n```{{toctree}}\n:hidden:\n:caption: {caption}\n\n{pages}\n```\n"
    return text


def example_files():
    """A section for each folder of examples/, so that a reader with no checkout can copy its files."""
    text = ""
    for folder in sorted(path for path in (ROOT / "examples").iterdir() if path.is_dir()):
        text += f"\n## {folder.name}\n"
        for path in sorted(path for path in folder.rglob("*") if path.suffix in LANGUAGES):
            text += (
                f"\n```{{literalinclude}} ../{path.relative_to(ROOT)}\n:language: {LANGUAGES[path.suffix]}\n"
            )
            text += f":caption: '`{path.relative_to(folder)}`'\n```\n"
    return text


def adapt_page(app, name, source):
    """Fill in the two generated pages, and lead each link to an example's folder to its section."""
    text = front_page() if name == "index" else source[0]
    if name == "examples":
        text += example_files()
    source[0] = re.sub(r"\]\(\.\./examples/(\w+)\)", r"](examples.md#\1)", text)


def hide_private_arguments(app, kind, name, member, options, signature, returns):
    """A dataclass has its private fields in its signature."""
    return signature and (re.sub(r", _\w+=\w+", "", signature), returns)


def write_formula(writer, node):
    """Browsers draw MathML themselves, whereas Sphinx's default fetches MathJax from another site."""
    is_block = isinstance(node, nodes.math_block)
    formula = convert(node.astext(), display="block" if is_block else "inline")
    writer.body.append(f'<div class="formula">{formula}</div>' if is_block else formula)
    raise nodes.SkipNode


def setup(app):
    app.connect("source-read", adapt_page)
    app.connect("autodoc-process-signature", hide_private_arguments)
    app.add_html_math_renderer("mathml", (write_formula, None), (write_formula, None))
