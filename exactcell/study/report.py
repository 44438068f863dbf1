"""The study as files: one self-contained page, its figures, its tables, and everything as JSON."""

import base64
import json
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

from jinja2 import Environment, FileSystemLoader, StrictUndefined

from exactcell.output import files
from exactcell.study.section import METHODS, Certified, Plan, Section, Table

SCOREBOARD = ["relation", "case", *METHODS, "converged", "limit", "verdict"]


def scoreboard(sections: Mapping[str, Section]) -> list[list[str]]:
    """Errors against each relation. Published methods appear where its conditions were met."""
    return [
        [
            verdict.comparison.relation,
            verdict.where or "the paper's phases",
            *(
                f"{verdict.published[method]:.1e}" if verdict.published else ""
                for method in METHODS
            ),
            f"{verdict.comparison.error:.1e}",
            f"{verdict.limit:.0e}",
            verdict.word,
        ]
        for section in sections.values()
        for verdict in section.verdicts
    ]


def report_files(
    plan: Plan, sections: Mapping[str, Section], cases: Sequence[Mapping[str, Any]]
) -> dict[str, str | bytes]:
    """The content of each file, by name."""
    tables = {table.name: _flat(table) for section in sections.values() for table in section.tables}
    record = files.as_json(
        {
            "plan": asdict(plan),
            "verdicts": [
                asdict(v) | {"verdict": v.word} for s in sections.values() for v in s.verdicts
            ],
            "tables": {
                name: {"header": header, "rows": rows} for name, (header, rows) in tables.items()
            },
            "cases": cases,
        }
    )
    templates = Environment(
        loader=FileSystemLoader(Path(__file__).parent), autoescape=True, undefined=StrictUndefined
    )
    templates.filters |= {"entry": _shown, "base64": lambda data: base64.b64encode(data).decode()}
    page = templates.get_template("report.jinja").render(
        plan=plan,
        sections=sections,
        columns=SCOREBOARD,
        scores=scoreboard(sections),
        record=json.loads(record),
    )
    contents: dict[str, str | bytes] = {"report.html": page, "results.json": record}
    contents |= {f"{name}.csv": files.as_csv(*table) for name, table in tables.items()}
    return contents | {
        f"{name}.png": section.figure for name, section in sections.items() if section.figure
    }


def _shown(entry: object) -> str:
    if isinstance(entry, float):
        return f"{entry:,.0f}" if abs(entry) >= 1e5 else f"{entry:.6g}"
    return "" if entry is None else str(entry)


def _flat(table: Table) -> tuple[list[str], list[list[object]]]:
    """Plain numbers, with the ends of the brackets as columns of their own."""
    rows = []
    for row in table.rows:
        ends = next((entry.bracket for entry in row if isinstance(entry, Certified)), (None, None))
        rows.append(
            [*(entry.value if isinstance(entry, Certified) else entry for entry in row), *ends]
        )
    if all(row[-1] is None for row in rows):
        return list(table.header), [row[:-2] for row in rows]
    return [*table.header, "bracket low", "bracket high"], rows
