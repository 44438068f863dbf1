"""A description as one web page, which needs no other file and no network."""

from collections.abc import Sequence
from pathlib import Path

from jinja2 import Environment, FileSystemLoader, StrictUndefined

from exactcell.output import files
from moduli.description.markup import anchor_of, as_html
from moduli.description.parts import Section


def page(title: str, sections: Sequence[Section], has_side_figure: bool = False) -> str:
    """The first section stands above the table of contents, with its figure aside if asked."""
    templates = Environment(
        loader=FileSystemLoader(Path(__file__).parent), autoescape=True, undefined=StrictUndefined
    )
    return templates.get_template("page.jinja").render(
        title=title,
        opening=as_html(sections[:1]),
        contents=[(anchor_of(section), section.title) for section in sections[1:]],
        body=as_html(sections[1:]),
        has_side_figure=has_side_figure,
        format_version=files.FORMAT_VERSION,
        versions=files.versions(),
    )
