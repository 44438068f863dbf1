"""Sphinx's settings for `make docs`. The site needs no network: equations become MathML."""

import re
from pathlib import Path
from typing import Any

from docutils.nodes import SkipNode
from latex2mathml.converter import convert

project, author, copyright = "exactcell", "The exactcell developers", "The exactcell developers"
extensions = ["myst_parser"]
root_doc, include_patterns = "README", ["README.md", "docs/*.md", "docs/tutorials/*.md"]
myst_enable_extensions, myst_heading_anchors = ["dollarmath", "html_image"], 3
nitpicky = True
html_theme, html_title, html_math_renderer = "furo", "exactcell", "mathml"
html_copy_source = smartquotes = False


def _with_contents(app: Any, name: str, source: list[str]) -> None:
    """The README's table of pages gives the site its navigation."""
    if name == root_doc:
        pages = re.findall(r"\]\((docs/[\w/-]+)\.md\)", source[0].partition("## Documentation")[2])
        source[0] += "\n```{toctree}\n:hidden:\n" + "\n".join(pages) + "\n```\n"


def _inline(writer: Any, node: Any) -> None:
    writer.body.append(convert(node.astext()))
    raise SkipNode


def _block(writer: Any, node: Any) -> None:
    equation = convert(node.astext(), display="block")
    writer.body.append(f'<div style="overflow-x: auto; padding: .5em 0">{equation}</div>')
    raise SkipNode


def _index(app: Any, error: Exception | None) -> None:
    if error is None:
        Path(app.outdir, "index.html").write_bytes(Path(app.outdir, "README.html").read_bytes())


def setup(app: Any) -> None:
    app.add_html_math_renderer("mathml", (_inline, None), (_block, None))
    app.connect("source-read", _with_contents)
    app.connect("build-finished", _index)
