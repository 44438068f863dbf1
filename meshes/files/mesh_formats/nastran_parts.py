"""The kinds of part in the account of Nastran bulk data: its cards, and the fields of those."""

from collections.abc import Iterator

from meshes.files.account import PartKind

CARD = PartKind(
    "card",
    # Loads, sets and settings. A coordinate system or a surface matters only where it is used.
    harmless=r"PARAM|PLOAD\w*|SPC\w*|FORCE\d?|MOMENT\d?|LOAD|GRAV|TEMP\w*|EIG\w+|CORD\w+|SET[13]"
    r"|NLPARM|TSTEP\w*|TABLE[DMS]\w|MDLPRM|MPCADD|BSURFS?|BCPROPS?|BCRPARA|B(G|CT)PAR[AM]",
    decisive=(
        (r"MATCID", "the materials' axes"),
        (r"PCOMP\w*|PLCOMP|PLY", "the materials, which it lays up in plies"),
        (r"P[A-Z]+\d?|MAT\w*", ""),
        (".*", "the mesh"),
    ),
    remedy="Export plain GRID and element cards, with a property for each material and direction, "
    "and rotate those phases in the case.",
)
# Named as "CP of GRID", or as "10 of GRID" where we know no name.
FIELD = PartKind(
    "field",
    # Supports, output, integration, mass and bending.
    harmless=r"(CD|PS|SEID|IN|STRESS|STR|ISOP|FOROPT|NSM|MID3|12I/T\*\*3|TS/T|Z[12]|TFLAG) of .*",
    decisive=(
        ("CP of GRID", "the nodes' places"),
        ("(CORDM|CID|THETA/MCID) of .*", "the materials' axes"),
        (r"\d+ of (GRID|C\w+)", "the mesh or its materials' axes"),
    ),
    remedy="Export basic coordinates, and leave that field blank. Give each direction a property "
    "of its own, and rotate those phases in the case.",
)
# A dot stands for a field that is applied, and a dash for one with no name.
_FIELDS = {
    "GRID": ". CP . . . CD PS SEID",
    "PSOLID": ". . CORDM IN STRESS ISOP FCTN",
    "PLSOLID": ". . STR",
    "PSHELL": ". . . . 12I/T**3 MID3 TS/T NSM Z1 Z2 MID4",
    "PPLANE": ". . . NSM FOROPT",
    "PLPLANE": ". . CID STR",
}
_AFTER_NODES = {
    **dict.fromkeys(("CTRIA3", "CTRIAR"), "THETA/MCID ZOFFS - - TFLAG T1 T2 T3"),
    **dict.fromkeys(("CQUAD4", "CQUADR"), "THETA/MCID ZOFFS - TFLAG T1 T2 T3 T4"),
    "CTRIA6": "THETA/MCID ZOFFS T1 T2 T3 TFLAG",
    "CQUAD8": "T1 T2 T3 T4 THETA/MCID ZOFFS TFLAG",
}
PROPERTIES = tuple(name for name in _FIELDS if name != "GRID")


def fields_left(name: str, cards: list[list[str]], nodes: int = 0) -> Iterator[str]:
    """The fields that are not applied, and that some card of that name fills with other than 0.

    An element's card has so many `nodes` at most.
    """
    titles = _FIELDS.get(name, ". " * (2 + nodes) + _AFTER_NODES.get(name, "")).split()
    for at in range(max(map(len, cards))):
        title = titles[at] if at < len(titles) else "-"
        if title != "." and any(_is_set(word) for word in {"".join(f[at : at + 1]) for f in cards}):
            number = 10 * (at // 8) + at % 8 + 2  # the manuals count ten fields to a line
            yield f"{number if title == '-' else title} of {name}"


def _is_set(word: str) -> bool:
    return bool(word.strip("0.+-ED")) and word != "SMECH"  # the default FCTN
