"""Read a stacking code such as [0/±45/90]s."""

import re
import unicodedata

from moduli import InputError

_MOST_PLIES = 10_000
_SUBSCRIPTS = str.maketrans("₀₁₂₃₄₅₆₇₈₉ₛ", "0123456789s")
_ANGLE = re.compile(r"(\+/?-|±|-/?\+|∓|[-+]?)(\d+\.?\d*|\.\d+)°?('?)(?:_(\d+))?")
_AFTER_GROUP = re.compile(r"_?((?:\d+|s|t|_)*)")
_EXAMPLE = 'Write it as "[0/±45/90]s", "[0_2/+-45]2s" or "[(0/90)_3/45\']s".'


def angles_in(code: str) -> list[float]:
    """Each ply's, in degrees and in the order that they are written.

    A count follows an underscore, or a bracket. "s" adds the mirror image. A last ply with a bar or
    a prime lies on the plane of symmetry, and so counts once.

    >>> angles_in("[0_2/±45/90']s")
    [0.0, 0.0, 45.0, -45.0, 90.0, -45.0, 45.0, 0.0, 0.0]
    """
    text = re.sub("[₀-₉ₛ]+", lambda low: "_" + low[0].translate(_SUBSCRIPTS), code[:2000])
    text = unicodedata.normalize("NFD", text).casefold().replace("−", "-")
    if parted := re.search(r"\d\s+\d" + (r"|\d,\d" if "/" in text else ""), text):
        raise _unread(code, parted[0])
    text = re.sub(r"[\u0304\u0305](?=\d)|[\s{}]", "", text)
    text = re.sub(r"[\u0304\u0305\\]", "'", text)
    plies, rest = _group(text if text[:1] in "[" else f"[{text}]", code)
    if rest or any(is_middle for _, is_middle in plies):
        raise _unread(code, rest or "a middle ply that is repeated or has no s")
    return [angle for angle, _ in plies]


def _unread(code: str, rest: str) -> InputError:
    return InputError(f"Cannot read {rest!r} in the stacking code {code!r}. {_EXAMPLE}")


def _group(text: str, code: str) -> tuple[list[tuple[float, bool]], str]:
    """The plies in the brackets that open the text, each with its bar, and what follows them."""
    closing, plies = {"[": "]", "(": ")"}.get(text[:1]), list[tuple[float, bool]]()
    while closing and text[:1] != closing or not plies:
        if not text or plies and text[0] not in "/," or text.count("(") + text.count("[") > 50:
            raise _unread(code, text or "its end")
        if text[1:2] in ("[", "("):
            more, text = _group(text[1:], code)
        else:
            more, text = _angle(text[1:], code)
        plies += more
    after = _AFTER_GROUP.match(text, 1)
    assert after is not None
    for word in re.findall(r"\d+|s", after[1]):
        if word != "s":
            plies = plies * _count(word, plies, code)
        elif plies[-1][1]:
            plies = [*plies[:-1], (plies[-1][0], False), *plies[-2::-1]]
        else:
            plies = (plies + plies[::-1]) * _count("1", plies, code)
    return plies, text[after.end() :]


def _angle(text: str, code: str) -> tuple[list[tuple[float, bool]], str]:
    if not (found := _ANGLE.match(text)):
        raise _unread(code, text or "its end")
    sign, digits, bar, count = found.groups()
    if float(digits) > 180 or re.match(r"0\d", digits):
        raise InputError(
            f"{digits} in {code!r} may be an angle with its count. Part them, as in 45_2 or 0_2."
        )
    senses = {"": [1], "+": [1], "-": [-1], "±": [1, -1], "∓": [-1, 1]}
    both = [1, -1] if sign[:1] == "+" else [-1, 1]
    plies = [(sense * float(digits) + 0.0, False) for sense in senses.get(sign, both)]
    plies *= _count(count or "1", plies, code)
    return [*plies[:-1], (plies[-1][0], bool(bar))], text[found.end() :]


def _count(digits: str, plies: list[tuple[float, bool]], code: str) -> int:
    if not 0 < int(digits[:9]) * len(plies) <= _MOST_PLIES:
        raise InputError(f"The stacking code {code!r} must have from 1 to {_MOST_PLIES:,} plies.")
    return int(digits)
