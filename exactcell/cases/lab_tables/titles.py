"""What a column holds, from the words and the unit of its title."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache

from exactcell.units import Unit, power_of_ten_in, unit_from

_SHEAR, _TENSILE = "(shear)", "(tensile|tension|youngs?|flexural|compressive)"
_EITHER = f"({_SHEAR}|{_TENSILE})?"
_PRIMED = r"[eg]'([eg]')?(omega|ω|w|f)?|[eg](p|prime|stor|storage)"
_TWICE_PRIMED = r"[eg]''([eg]'')?(omega|ω|w|f)?|[eg](pp|doubleprime|loss)"
_EXPANSION = (
    "alpha|α|cl?te|(linear)?(thermal)?expansion(coeff(icient)?)?"
    "|coeff(icient)?of(linear)?(thermal)?expansion|(wärme)?ausdehnungskoeffizient"
)
_TANGENT, _SECANT = "tangent|instantaneous|differential", "secant|mean|average"
# A title's words, without spaces and punctuation; the quantity; and the dimension of its unit.
# Where the words fit several and there is no unit, the first counts.
_QUANTITIES = (
    ("t|temp|temperature?|(sample|specimen)temp(erature)?", "temperature", "temperature"),
    ("t|time|zeit", "time", "time"),
    ("(step|interval)time", "step time", "time"),
    ("omega|ω|w|ang(ular)?freq(uency)?|kreisfrequenz", "omega", "frequency"),
    ("f|freq|frequency|frequenz", "frequency", "frequency"),
    (f"{_PRIMED}|({_EITHER}storage{_EITHER}(modulus)?|speichermodul)([eg]')?", "storage", "stress"),
    (f"{_TWICE_PRIMED}|({_EITHER}loss{_EITHER}(modulus)?|verlustmodul)([eg]'')?", "loss", "stress"),
    ("tan(d|δ|delta)|(loss|damping)(factor|tangent)|verlustfaktor", "tan delta", "ratio"),
    (f"[eg](t|relax)|{_EITHER}relaxation(modulus)?([eg]t?)?", "relaxation", "stress"),
    (
        "e|e?(youngs?(modulus)?|(elastic|tensile)modulus|modulusofelasticity)e?|emodul",
        "e",
        "stress",
    ),
    ("g|shearmodulusg?|schubmodul", "g", "stress"),
    ("modulus", "modulus", "stress"),
    *(
        (f"{kind}test{word}", f"{kind} {word}", dimension)
        for kind in ("nominal", "true")
        for word, dimension in (("strain", "ratio"), ("stress", "stress"))
    ),
    ("nu|ν|poissons?(ratio)?(nu|ν)?|querkontraktionszahl", "nu", "ratio"),
    (f"({_TANGENT}|{_SECANT})?({_EXPANSION})(alpha|α|cte)?", "alpha", "expansion"),
    ("k|(thermal)?conductivity(k|λ)?|wärmeleitfähigkeit", "conductivity", "conductivity"),
    ("λ|lambda", "conductivity", "conductivity"),  # only with its unit: it is Lamé's letter too
    ("k|k3d|bulkmodulusk?", "k_3d", "stress"),
    *(
        (f"{letter}({index}|{index}{index})", f"{key}{index}", dimension)
        for letter, key, dimension in (
            ("e", "e", "stress"),
            ("(alpha|α|cte)", "alpha", "expansion"),
            ("k", "conductivity", "conductivity"),
        )
        for index in "123"
    ),
    *((key, key, "stress") for key in ("g12", "g13", "g23", "c11", "c12", "c44")),
    *((f"(nu|ν){pair}", f"nu{pair}", "ratio") for pair in ("12", "13", "23", "21", "31", "32")),
    *(
        (f"{letter}{side}", f"{key}_{side}", dimension)
        for letter, key, dimension in (
            ("e", "e", "stress"),
            ("g", "g", "stress"),
            ("(nu|ν)", "nu", "ratio"),
        )
        for side in ("axial", "transverse")
    ),
)
_PATTERNS = [(re.compile(words), key, dimension) for words, key, dimension in _QUANTITIES]
_LONGEST = 120  # characters of a title
_TIMES_TEN = r"[x×·*]?\s*(10|1e)"
_NARROW_BRACKETS = str.maketrans("（）［］", "()[]")
_NO_UNIT = re.compile(r"[-–—1\s]*|none|unitless|dimensionless", re.I)


@dataclass(frozen=True)
class Title:
    """A column's `quantity` is empty if it is none that a phase takes.

    `unknown_unit` is what stands in a unit's place and is none. `modulus` is "E" or "G" where the
    words say so.
    """

    text: str
    quantity: str = ""
    dimension: str = ""
    unit: Unit | None = None
    unknown_unit: str = ""
    modulus: str = ""


@lru_cache(4096)
def title_from(text: str, unit_below: str = "") -> Title:
    """The meaning of a title, and of the entry under it in a row of units.

    >>> [title_from(text).quantity for text in ("K (GPa)", "k / W/mK", "t [s]", "F (N)")]
    ['k_3d', 'conductivity', 'time', '']
    """
    text = text.translate(_NARROW_BRACKETS)
    below = _unbracketed(unit_below.translate(_NARROW_BRACKETS))
    whole = f"{text} ({below})" if below else text
    if len(whole) > _LONGEST:
        return Title(whole)
    for words, rest, is_set_off in _splits(re.sub(r"(?<=\w)\(T\)", "", text)):  # E(T) is E
        fitting = [(key, own) for pattern, key, own in _PATTERNS if pattern.fullmatch(words)]
        if not fitting:
            continue
        is_doubtful = _has_doubtful_power(rest, below, fitting[0][1])
        rest = _without_bare_degree(_unit_text(rest, below), fitting[0][1])
        unit = None if is_doubtful or _NO_UNIT.fullmatch(rest) else unit_from(rest)
        if unit is None and not is_set_off:
            continue
        if unit is None and words in ("λ", "lambda"):
            break
        if unit is None:
            unknown = "" if _NO_UNIT.fullmatch(rest) else rest
            return Title(whole, *fitting[0], None, unknown, _modulus(words))
        for key, dimension in fitting:
            if own := _of_dimension(unit, dimension):
                return Title(whole, key, dimension, own, "", _modulus(words))
        break
    return Title(whole)


def kind_of_expansion(title: Title) -> str:
    """ "tangent" or "secant", where the title says which."""
    kinds = {"tangent": _TANGENT, "secant": _SECANT}
    return next((kind for kind, words in kinds.items() if re.match(words, _words(title.text))), "")


def may_be_thermal_strain(title: Title) -> bool:
    """Whether neither the words nor the unit of an expansion say that it is per degree."""
    if title.dimension != "expansion" or title.unit and title.unit.dimension != "ratio":
        return False
    return not re.search("coeff|koeff|alpha|α|cl?te|°|deg", _words(title.text))


def is_unit(text: str) -> bool:
    return bool(text) and unit_from(_unbracketed(text)) is not None


def unit_in(text: str) -> str:
    """The unit in brackets at the end of any title."""
    found = re.search(r"[(\[](.*)[)\]]\s*$", text)
    return found[1] if found else ""


def _splits(text: str) -> Iterator[tuple[str, str, bool]]:
    """Each way to part a title into words and a rest, the most words first.

    The flag says whether punctuation sets the rest off, so that it can only be meant as a unit.
    """
    yield _words(text), "", True
    for found in reversed([*re.finditer(r"\s*[(\[/,]|\s+in\s|[\s_]+|(?=[×·*])", text)]):
        words, rest = text[: found.start()], text[found.start() :].strip(" _")
        is_in_unit = (
            re.search(r"[(\[][^)\]]*$", words) or re.search(r"[\s,/]1$", words) and rest[:1] == "/"
        )
        if is_in_unit:  # whose 1 would be read as an axis
            continue
        is_set_off = bool(found[0].strip(" _")) or bool(re.match(_TIMES_TEN, rest, re.I))
        yield _words(words), rest, is_set_off


def _words(text: str) -> str:
    text = re.sub("[’′´`‘]", "'", re.sub('[″”“"]', "''", text.casefold()))
    return re.sub(r"[\s_\-.,()\[\]{}$\\]", "", re.sub(r"(?<=[a-z]{2})'s\b", "s", text))


def _unbracketed(text: str) -> str:
    text = text.strip()
    found = re.fullmatch(r"\[([^\[\]]*)\]|\(((?:[^()]|\([^()]*\))*)\)", text)
    return (found[1] or found[2] or "").strip() if found else text


def _has_doubtful_power(rest: str, below: str, dimension: str) -> bool:
    """Whether a power of ten may belong to the quantity or to its unit.

    Handbooks mean either by "E x 10^3 (MPa)", "E (MPa) x 10^-3" and "E (psi x 10^-6)". An
    expansion is small, so its negative power has one meaning.
    """
    if not power_of_ten_in(whole := f"{rest} {below}"):
        return False
    is_negative = bool(re.search(r"(?i)(10[\s^*({]*|e)[-−–⁻]", whole))
    if dimension == "expansion" and is_negative:
        return False
    is_times = bool(re.search(r"(?i)[x×·*]\s*1[0e]", whole))
    is_before = bool(re.match(_TIMES_TEN, rest, re.I))
    is_after = bool(re.search(r"(?i)[)\]]\s*[x×·*/(\[]*\s*1[0e]", whole))
    return is_after or (is_negative and is_times) or (is_before and not is_negative)


def _unit_text(rest: str, below: str) -> str:
    """The unit, from the rest of a title and from the entry below it."""
    rest = _unbracketed(re.sub(r"^(?:[/,]|in\s)", "", rest))
    if _NO_UNIT.fullmatch(rest) or rest == below:
        return below
    return rest if _NO_UNIT.fullmatch(below) else f"{rest} {below}"


def _without_bare_degree(unit: str, dimension: str) -> str:
    """A degree that names no scale is that of the case, and no angle."""
    before = {"temperature": "^", "expansion": r"/\s*"}.get(dimension)
    return re.sub(rf"(?i){before}(°|deg(rees?)?\.?)$", "", unit) if before else unit


def _of_dimension(unit: Unit, dimension: str) -> Unit | None:
    """The unit as one of that dimension. An expansion may be typed "alpha/K", or in bare ppm."""
    if dimension == "expansion" and unit.dimension == "temperature":
        return unit_from(f"1/{unit.name}") if not power_of_ten_in(unit.name) else None
    fitting = (dimension, "ratio") if dimension == "expansion" else (dimension,)
    return unit if unit.dimension in fitting else None


def _modulus(words: str) -> str:
    if re.fullmatch(r"e'+g'+", words):  # an instrument's title for either
        return ""
    if re.search(r"^g|g'|shear|schub|(?<=modulus)g", words):
        return "G"
    return "E" if re.search(f"^e|e'|{_TENSILE}|(?<=modulus)e", words) else ""
