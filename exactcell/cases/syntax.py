"""Read TOML, and where it is faulty show the line with a fix of its own."""

import re
import tomllib
from pathlib import Path
from typing import Any

from meshes.files.text import read_text
from moduli import InputError

MAX_BYTES = 2**24
MAX_DEPTH = 16  # of brackets, and of the parts of a dotted key
MAX_DIGITS = 100  # the characters of a number, or of a key without quotes
_TEXT_OR_COMMENT = re.compile(
    r'"""(?:[^"\\]|\\.|"(?!""))*+"{3,5}|"(?:[^"\\\n]|\\.)*+"?|'
    r"'''(?:[^']|'(?!''))*+'{3,5}|'[^'\n]*+'?|#[^\n]*+",
    re.S,
)
# Common slips: what to look for, what to put in its place, and why.
_SLIPS = (
    (r'"([^"]*\\[^"]*)"', r"'\1'", "A Windows path needs single quotes"),
    (r"[\u201c\u201d\u2018\u2019]", '"', "Quotes must be straight"),
    (r"(?<![\w.])\.(\d)", r"0.\1", "A number needs a digit before its point"),
    (r"(\d)\.(?=[eE][+-]?\d|[\s,\]}]|$)", r"\1.0", "A number needs a digit after its point"),
    (r"^([^\[{]*=\s*[+-]?\d+),(\d)", r"\1.\2", "A number needs a decimal point, not a comma"),
    (r"(\d)[dD]([+-]?\d)", r"\1e\2", "An exponent is written with e"),
    (r"\s*[x*\u00d7]\s*10\s*(?:\^|\*\*)\s*", "e", "An exponent is written with e"),
    ("\u2212", "-", "A minus must be the plain one"),
    (r"\bTrue\b", "true", "true is in lower case"),
    (r"\bFalse\b", "false", "false is in lower case"),
    (r"=\s*([-+\d.eE]*\d\s*[A-Za-z/°][^#\"]*?)\s*(#.*)?$", r'= "\1"', "A unit needs quotes"),
    (r"=\s*\((.*)\)", r"= [\1]", "A list needs square brackets"),
    (r"^\s*\[phases\.([^\"'\]]*[^\w\]-][^\"'\]]*)\]", r'[phases."\1"]', "This label needs quotes"),
    (r"=\s*([A-Za-z][^#\"']*?)\s*(#.*)?$", r"= '\1'", "Text needs quotes"),
    (r"^(\s*\w+)\s*:", r"\1 =", "A key takes an equals sign"),
)


def read_toml(path: Path) -> dict[str, Any]:
    text = read_text(path, MAX_BYTES)
    _check_limits(path, text)
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        lines = text.split("\n")
        found = re.search(r" ?\(at (?:line (\d+).*|end of document)\)", str(error))
        number = int(found[1]) if found and found[1] else len(text.rstrip().split("\n"))
        line = lines[number - 1].strip()[:200]
        cause = str(error).replace(found[0] if found else "", "")
        fix = _fix(line) or f"{cause}. Check its quotes and brackets, and that no key is repeated."
        raise InputError(f"{path}, line {number}, is no valid TOML: `{line}`. {fix}") from None


def _check_limits(path: Path, text: str) -> None:
    """Refuse at once what would take the parser minutes or gigabytes."""
    bare = _TEXT_OR_COMMENT.sub(lambda found: '"' + "\n" * found[0].count("\n"), text)

    def refuse(place: int, what: str) -> InputError:
        line = bare.count("\n", 0, place) + 1
        return InputError(f"{path}, line {line}, has {what}. No case needs that: mend the line.")

    if found := re.search(rf"(?<![\w-])[\w-]{{{MAX_DIGITS + 1}}}", bare):
        raise refuse(found.start(), f"a number or a key of over {MAX_DIGITS} characters")
    if found := re.search(rf'(?:\.[ \t]*+[\w"-]++[ \t]*+){{{MAX_DEPTH}}}', bare):
        raise refuse(found.start(), f"a key of over {MAX_DEPTH} dotted parts")
    depth = 0
    for bracket in re.finditer(r"[\[\]{}]", bare):
        depth += 1 if bracket[0] in "[{" else -1
        if depth > MAX_DEPTH:
            raise refuse(bracket.start(), f"brackets nested over {MAX_DEPTH} deep")


def _fix(line: str) -> str | None:
    reasons = []
    for slip, repair, reason in _SLIPS:
        if _parses(line):
            break
        line, count = re.subn(slip, repair, line)
        reasons += [reason] if count else []
    return f"{reasons[0]}: write `{line.strip()}`." if reasons and _parses(line) else None


def _parses(line: str) -> bool:
    try:
        tomllib.loads(line)
    except (tomllib.TOMLDecodeError, RecursionError):
        return False
    return True
