"""Text files, however they were saved."""

import codecs
import csv
import re
from pathlib import Path

from moduli.errors import InputError

MAX_FILE_BYTES = 2**32
# A spreadsheet's error values, such as #DIV/0! and #N/A, start with the same mark.
_COMMENT = re.compile(r'[ \t"]*#(?![A-Z/0]+[!?]|N/A|NV\b|#+"?[,;\t])')
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def check_file(path: Path, limit: int = MAX_FILE_BYTES) -> None:
    """Refuse what is missing, empty or past the size limit, before reading any of it."""
    if not path.is_file():
        raise InputError(f"There is no file {str(path)!r}. Check the name and the folder.")
    size = path.stat().st_size
    if not size:
        raise InputError(f"{path} is empty. Save or copy it again.")
    if size > limit:
        raise InputError(f"{path} has {size:,} bytes; the limit for such a file is {limit:,}.")


def read_text(path: Path, limit: int = MAX_FILE_BYTES) -> str:
    """The file's text with plain line ends: UTF-8, UTF-16, UTF-32, or else Windows-1252."""
    check_file(path, limit)
    try:
        data = path.read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and b"\0" in data[:2]:
        encoding = "utf-16-le" if data[0] else "utf-16-be"
    if encoding == "utf-16" and len(data) % 2:  # a tool for plain text added a last line end
        data = data.removesuffix(b"\n")
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        if encoding != "utf-8":
            raise InputError(
                f"{path} breaks off in the middle of a character. Save it again."
            ) from None
        text = data.decode("cp1252", errors="replace")
    text = text.lstrip("\ufeff").rstrip("\x1a\0")
    return text.replace("\r\n", "\n").replace("\r", "\n").replace("\xa0", " ")


def is_comment(line: str) -> bool:
    return bool(_COMMENT.match(line))


def read_table(path: Path, limit: int = MAX_FILE_BYTES) -> list[tuple[int, list[str]]]:
    """The line number and trimmed cells of each row that is neither blank nor a # comment.

    Cells are parted by semicolons, tabs, bars, commas or spaces, whichever comes first in that
    list and appears in most rows.
    """
    lines = [
        (number, line)
        for number, line in enumerate(read_text(path, limit).split("\n"), start=1)
        if line.strip(' \t,;|"') and not is_comment(line)
    ]
    if lines and re.fullmatch(r'"?sep=.?"?\s*', lines[0][1], re.IGNORECASE):
        lines = lines[1:]
    common = [mark for mark in ";\t|," if 2 * sum(mark in x.strip() for _, x in lines) > len(lines)]
    rows = []
    for number, line in lines:
        if not common:
            cells = [word.strip('"') for word in line.split()]
        elif '"' in line:
            try:
                cells = next(csv.reader([line], delimiter=common[0], skipinitialspace=True))
            except csv.Error as error:
                raise InputError(f"{path}, line {number}: {error}. Check its quotes.") from None
        else:
            cells = line.split(common[0])
        rows.append((number, [cell.strip() for cell in cells]))
    return rows


def parse_number(cell: str) -> float | None:
    """A number with a decimal point or comma, or None if the cell holds none.

    A single comma before exactly three digits could also group thousands, and is refused.
    """
    text = cell.strip().lstrip("'").replace("\u2212", "-")
    if re.fullmatch(r"[+-]?[1-9]\d{0,2}([ \u202f]\d{3})+([.,]\d*)?", text):
        text = re.sub(r"\s", "", text)
    elif re.fullmatch(r"[+-]?[1-9]\d{0,2}((,\d{3})+\.\d*|(,\d{3}){2,})", text):
        text = text.replace(",", "")
    elif re.fullmatch(r"[+-]?[1-9]\d{0,2}((\.\d{3})+,\d*|(\.\d{3}){2,})", text):
        text = text.replace(".", "")
    elif re.fullmatch(r"[+-]?[1-9]\d{0,2},\d{3}", text):
        return None
    text = text.replace(",", ".")
    return float(text) if re.fullmatch(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", text) else None


def find_file(folder: Path, name: str) -> Path:
    """The file, also if its name was written where paths ignore letter case and use backslashes."""
    if (path := folder / Path(name).expanduser()).exists():
        return path
    path = folder / name.replace("\\", "/")
    alike = [
        other for other in path.parent.glob("*") if other.name.casefold() == path.name.casefold()
    ]
    return alike[0] if len(alike) == 1 else path
