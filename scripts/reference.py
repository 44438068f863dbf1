"""Write docs/reference.md from the docstrings, the commands' parsers and the case files' keys."""

import argparse
import dataclasses
import inspect
import re
import textwrap
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import exactcell
import relations
from exactcell import cli
from exactcell.analysis.laminates.of_case import LAYUP_KEYS, LOAD_KEYS
from exactcell.cases import cell_table, phase_tables
from exactcell.cases.keys import parameters
from fem.options import CurveOptions, Options

PAGE = Path(__file__).parents[1] / "docs" / "reference.md"
NO_KEYS = ("path", "checkpoint", "cell", "phases", "comm")  # the command gives these itself
# Members that serve the solver, and not its users.
INTERNAL = re.compile(
    "area|at|build|cell_areas|centre|compare|contains|corners|determinants|distance|edges|"
    "first_unmet|grading|images|levels|materials|moduli|number|phase_at|problems|raised_to|"
    "reference_nodes|regularity|remarks|rows|take|tangents|to_unit_disk|is_smooth"
)


def signature(name: str, thing: Any) -> str:
    """As it is called, with defaults and without types."""
    words, starred = [], False
    for parameter in inspect.signature(thing).parameters.values():
        if parameter.kind is parameter.KEYWORD_ONLY and not starred:
            words, starred = [*words, "*"], True
        default = getattr(parameter.default, "__qualname__", repr(parameter.default))
        stars = "**" * (parameter.kind is parameter.VAR_KEYWORD)
        given = "" if parameter.default is parameter.empty else f"={default}"
        words += [stars + parameter.name + given] * (parameter.name != "self")
    return f"{name}({', '.join(words)})"


def prose(thing: Any) -> str:
    """A docstring as Markdown: its arguments as a list, and its examples as code."""
    blocks = []
    for block in (inspect.getdoc(thing) or "").split("\n\n"):
        head, _, rest = block.partition("\n")
        if block.startswith(">>>"):
            block = f"```pycon\n{block.replace('  # doctest: +SKIP', '')}\n```"
        elif head in ("Args:", "Attributes:"):
            items = re.split(r"\n(?=\S)", textwrap.dedent(rest))
            pairs = (" ".join(item.split()).partition(": ") for item in items)
            block = "\n".join(f"- `{name}`: {text}" for name, _, text in pairs)
        blocks.append(block)
    return "\n\n".join(blocks)


def entry(name: str, thing: Any) -> Iterator[str]:
    yield f"### {name}"
    if isinstance(thing, relations.Relation):
        needs = f" It needs {'; '.join(thing.conditions)}." if thing.conditions else ""
        yield f"A [Relation](#relation): `{thing.statement}`.{needs}"
        return
    is_record = (
        dataclasses.is_dataclass(thing) or inspect.isclass(thing) and issubclass(thing, Exception)
    )
    if not is_record:
        yield (
            "```text\n"
            + textwrap.fill(signature(name, thing), 88, subsequent_indent="    ")
            + "\n```"
        )
    yield prose(thing)
    if not inspect.isclass(thing) or issubclass(thing, Exception):
        return
    if dataclasses.is_dataclass(thing):
        yield "Fields: " + ", ".join(f"`{own.name}`" for own in dataclasses.fields(thing)) + "."
    members = []
    for key, member in inspect.getmembers(thing):
        is_ours = not key.startswith("_") and not hasattr(tuple, key)
        is_callable = inspect.isfunction(member) or inspect.ismethod(member)
        if not is_ours or INTERNAL.fullmatch(key) and (name, key) != ("Tabulated", "at"):
            continue
        if (is_callable or hasattr(member, "__get__")) and inspect.getdoc(member):
            text = textwrap.indent(prose(member), "  ").lstrip()
            members.append(f"- `{signature(key, member) if is_callable else key}`: {text}")
    yield from ["\n".join(members)] * bool(members)


def commands() -> Iterator[str]:
    (chooser,) = (a for a in cli.parser()._actions if isinstance(a, argparse._SubParsersAction))
    for name, parser in chooser.choices.items():
        rows = ["| Argument | Meaning |", "|---|---|"]
        for action in parser._actions[1:]:
            choices = f": {', '.join(map(str, action.choices))}" if action.choices else ""
            rows.append(
                f"| `{', '.join(action.option_strings) or action.dest}` | {action.help}{choices} |"
            )
        yield from [
            f"### exactcell {name}",
            parser.description,
            *["\n".join(rows)] * bool(rows[2:]),
        ]


def case_keys() -> Iterator[str]:
    def keys(function: Any, *others: str) -> str:
        names = [own.name.removeprefix("lame_") for own in parameters(function).values()]
        return ", ".join(f"`{name}`" for name in (*names, *others) if name not in NO_KEYS)

    rows = [("`[cell]` with `file`", keys(exactcell.read, "pixels"))]
    rows += [(f'`[cell]` with `shape = "{n}"`', keys(f)) for n, f in cell_table.SHAPES.items()]
    rows += [
        ("`[cell]` with any `shape`", "`pixels` or `voxels`, or a mesh's `size`; `weight_fraction`")
    ]
    rows += [
        (f'`[[cell.shapes]]` with `type = "{n}"`', keys(f)) for n, f in cell_table.PARTS.items()
    ]
    rows += [("`[phases.LABEL]`", keys(f)) for f in dict.fromkeys(phase_tables.MATERIALS.values())]
    rows += [
        (
            "`[phases.LABEL]`, of any kind",
            "`density`, `eigenstrain`, `fibre_axis`, `oriented`, `rotate`, `axis`, `placeholder`",
        ),
        (
            "`[phases.LABEL]`, if [plastic](curves.md)",
            ", ".join(f"`{key}`" for key in (*phase_tables.PLASTIC_KEYS, "tensile_curve")),
        ),
        (
            "`[phases.LABEL]`, with a [strength](strength.md)",
            ", ".join(f"`{key}`" for key in phase_tables.STRENGTH_KEYS),
        ),
        ("`[phases.LABEL]`, as [an earlier result](plates.md#a-result-as-a-phase)", "`result`"),
        ("`[phases.LABEL]`, as [a cell of its own](cells.md#weaves)", "`cell`, `phases`, `solve`"),
        ("`[phases.LABEL]`, as a [grey law](files.md#grey-values)", "`void_below`"),
        ("`[phases.LABEL]`, as [tables](phases.md)", "`file`, `scale`, `expansion`, `reference`"),
        ("`[solve]`", keys(Options, "method")),
        ("`[load]`", "`strain`, `stress`, `temperature`, `eigenstrain`"),
        ("`[temperature]`", "`values`, `reference`"),
        ("`[curve]`", "`path`, " + keys(CurveOptions)),
        ("`[failure]`", keys(exactcell.first_failure)),
        ("`[limit]`", keys(exactcell.limit_load)),
        ("`[plate]`", keys(exactcell.plate, *LOAD_KEYS)),
        ("`[layup]`", ", ".join(f"`{key}`" for key in LAYUP_KEYS)),
        ("`[sweep]`", "`seeds`, and any dotted name of a key above"),
        ("`[fit]`", "`free`, `measured`"),
    ]
    yield "Each key means what the argument of that name means above. Letter case does not matter."
    yield "\n".join(["| Table | Keys |", "|---|---|", *(f"| {a} | {b} |" for a, b in rows)])


def page() -> str:
    parts = ["# Reference", "`make docs` writes this page from the docstrings and the commands."]
    for module in (exactcell, relations):
        parts.append(f"## Names in `{module.__name__}`")
        for name in sorted(set(module.__all__) - {"__version__"}, key=lambda n: (n.casefold(), n)):
            parts += entry(name, getattr(module, name))
    parts += ["## Commands", *commands(), "## Keys of a case file", *case_keys()]
    return "\n\n".join(parts) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page())
