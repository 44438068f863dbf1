"""A description as HTML, for a notebook or the body of a page."""

import base64
import re
from collections.abc import Iterable, Sequence
from html import escape

from moduli.description.parts import Block, Entry, Figure, Listing, Remark, Section, Table, entry_of

_SHORT = 16  # rows, up to which a printed table stays on one page
_NUMBER = re.compile(r"[-+\[<>= ]*(\d|inf|\?)")


class Described:
    """A result that describes itself, and so shows as tables in a notebook."""

    def sections(self) -> list[Section]:
        """What it has to show. `write_report` makes a page of these."""
        raise NotImplementedError

    def _repr_html_(self) -> str:
        blocks = [block for section in self.sections() for block in section.blocks]
        content = "".join(_block(block) for block in blocks if not isinstance(block, Figure))
        # The classes keep Jupyter from typesetting dollar signs.
        return f'<div class="tex2jax_ignore mathjax_ignore">{content}</div>'


def anchor_of(section: Section) -> str:
    return section.anchor or re.sub(r"\W+", "-", section.title.lower()).strip("-")


def as_html(sections: Iterable[Section]) -> str:
    """Figures are embedded, so it needs no other file."""
    return "\n".join(
        f'<section id="{escape(anchor_of(section))}">\n<h2>{escape(section.title)}</h2>\n'
        + "\n".join(map(_block, section.blocks))
        + "\n</section>"
        for section in sections
    )


def _block(block: Block) -> str:
    match block:
        case Table():
            return _table(block)
        case Figure():
            source = f"data:image/png;base64,{base64.b64encode(block.draw()).decode()}"
            caption = escape(block.caption)
            image = f'<img alt="{caption}" src="{source}">'
            return f"<figure>{image}<figcaption>{caption}</figcaption></figure>"
        case Remark():
            return _remark(block)
        case Listing():
            return f'<p class="caption">{escape(block.caption)}</p><pre>{escape(block.text)}</pre>'
    return f"<p>{escape(block)}</p>"


def _remark(remark: Remark) -> str:
    lead = remark.lead or ("" if remark.kind == "finding" else remark.kind.capitalize())
    lead = escape(lead)
    if remark.link:
        lead = f'<a href="#{escape(remark.link)}">{lead}</a>'
    start = f"<strong>{lead}:</strong> " if lead else ""
    return f'<p class="{remark.kind}">{start}{escape(remark.text)}</p>'


def _table(table: Table) -> str:
    rows = [[entry_of(content) for content in row] for row in table.rows]
    kinds = [_kind([row[at] for row in rows if at < len(row)]) for at in range(len(table.header))]
    kinds[0] = "label"
    head = "".join(
        f'<th class="{kind}">{escape(title)}</th>'
        for title, kind in zip(table.header, kinds, strict=True)
    )
    body = "\n".join(f"<tr>{''.join(map(_cell, row, kinds))}</tr>" for row in rows)
    link = f' <a class="file" href="{escape(table.name)}.csv">CSV</a>' if table.name else ""
    size = "short" if len(rows) <= _SHORT else "long"
    # The caption stands outside, so that it stays in view when a wide table scrolls.
    return (
        f'<div class="table {size}"><p class="caption">{escape(table.caption)}{link}</p>'
        f'<div class="wide"><table><thead><tr>{head}</tr></thead>\n<tbody>{body}</tbody></table>'
        "</div></div>"
    )


def _kind(column: Sequence[Entry]) -> str:
    """Numbers are set to the right and never wrapped, and prose gets room."""
    texts = [entry.text for entry in column if entry.text]
    if 2 * sum(bool(_NUMBER.match(text)) for text in texts) > len(texts) and all(
        len(text) < 50 for text in texts
    ):
        return "number"
    return "prose" if any(len(text) > 30 for text in texts) else "label"


def _cell(entry: Entry, kind: str) -> str:
    text = _breakable(entry.text) if kind == "number" else _whole_numbers(entry.text)
    below = f"<small>{_breakable(entry.below)}</small>" if entry.below else ""
    classes = f"{kind} alarming" if entry.is_alarming else kind
    return f'<td class="{classes}">{text}{below}</td>'


def _whole_numbers(text: str) -> str:
    """Prose in which no line breaks at the sign of an exponent."""
    return re.sub(r"-?[\d.]+e-\d+", r"<span>\g<0></span>", escape(text))


def _breakable(text: str) -> str:
    """A bracket may break after its comma where room is short, and a number never at its sign."""
    return ", ".join(f"<span>{escape(part)}</span>" for part in text.split(", "))
