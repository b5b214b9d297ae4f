"""LaTeX that needs no package, compiles with any name, and fits a plain article's page."""

import re
import unicodedata
from collections.abc import Sequence

from nbsmodels.display.markup import CODE
from nbsmodels.display.text import one_line

_GREEK = "αβγδεϵζηθϑικλμνξπρσςτυφϕχψωΓΔΘΛΞΠΣΥΦΨΩ"
_GREEK_NAMES = """alpha beta gamma delta varepsilon epsilon zeta eta theta vartheta iota kappa
    lambda mu nu xi pi rho sigma varsigma tau upsilon varphi phi chi psi omega Gamma Delta Theta
    Lambda Xi Pi Sigma Upsilon Phi Psi Omega"""
_MATH = {
    **{letter: "\\" + name for letter, name in zip(_GREEK, _GREEK_NAMES.split(), strict=True)},
    **{"±": r"\pm", "×": r"\times", "≤": r"\le", "≥": r"\ge", "−": "-", "→": r"\rightarrow"},
    **{"·": r"\cdot", "°": r"{}\sp\circ", "′": "'", "µ": r"\mu"},
}
_TEXT = {
    **{character: "\\" + character for character in "&%$#_{}"},
    **{character: "{" + character + "}" for character in "[]*"},
    **dict(zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧο", "ABEZHIKMNOPTXo", strict=True)),
    **{letter: rf"\ensuremath{{{symbol}}}" for letter, symbol in _MATH.items()},
    **{"ß": r"\ss{}", "æ": r"\ae{}", "Æ": r"\AE{}", "ø": r"\o{}", "Ø": r"\O{}", "œ": r"\oe{}"},
    **{"ł": r"\l{}", "Ł": r"\L{}", "ı": r"\i{}", "–": "--", "—": "---", "’": "'", "‘": "{`}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r"\texttt{\char34}",
    "`": r"\textasciigrave{}",
}
_COMBINING = "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0327"
_ACCENTS = dict(zip(_COMBINING, "`'^~=u.\"rHvc", strict=True))
_SCRIPTS = {"<super>": "textsuperscript", "<sub>": "textsubscript"}

# A plain article's line, in ems of each size, and the gap between columns.
_LINE_EMS = {"footnotesize": 40.2, "scriptsize": 42.9, "tiny": 50.0}
_GAP_EMS = 0.8
# Names are folded before the type gets tiny, unless they would have less room than this.
_FOLDED_EMS = 14.0
# Upper bounds on the widths of characters, in ems.
_BY_WIDTH = {
    0.31: ".,:;'ilfj[]!",
    0.4: "rst_-() I",
    0.45: "cez",
    0.505: "0123456789ago",
    0.56: "bdhknpquvxySJ",
    0.85: "m%#",
    1.05: "MW",
}
_WIDTHS = {character: ems for ems, characters in _BY_WIDTH.items() for character in characters}
# The longest word that prose leaves whole; the rows of one tabular, which cannot break.
_WORD_EMS, _PAGE_LINES = 20.0, 40
_BREAK = r"\allowbreak{}"


def _character(character: str) -> str:
    if character in _TEXT or character.isascii():
        return _TEXT.get(character, character)
    base, *marks = list(unicodedata.normalize("NFD", character))
    if marks and base.isascii() and all(mark in _ACCENTS for mark in marks):
        return "".join(f"\\{_ACCENTS[mark]}{{" for mark in marks) + base + "}" * len(marks)
    if (plain := unicodedata.normalize("NFKC", character)) != character:
        script = _SCRIPTS.get(unicodedata.decomposition(character).partition(" ")[0])
        inner = "".join(map(_character, plain))
        return rf"\{script}{{{inner}}}" if script else inner
    # No font of plain LaTeX has it, and a code point at least keeps names apart.
    return f"{{[}}U+{ord(character):04X}{{]}}"


def _ems(text: str) -> float:
    """Return a little more than the width of `text` in Computer Modern."""

    def width(character: str) -> float:
        if not character.isascii():
            return 5.5 if "U+" in _character(character) else 1.0
        return _WIDTHS.get(character, 0.8)

    return sum(map(width, text))


def escape(text: str, room: float = _WORD_EMS) -> str:
    """Return `text` as LaTeX; a word of more than `room` ems may break anywhere."""
    words = unicodedata.normalize("NFC", one_line(text)).split(" ")
    return " ".join(
        re.sub(r"(?<=-)(?=-)", "{}", (_BREAK * (_ems(word) > room)).join(map(_character, word)))
        for word in words
    )


def prose(text: str) -> str:
    """Escape a sentence, and set the names of attributes as code."""
    parts = map(escape, CODE.split(text))
    return "".join(rf"\texttt{{{part}}}" if i % 2 else part for i, part in enumerate(parts))


def tabular(
    header: Sequence[str], rows: Sequence[Sequence[str]], words: Sequence[int]
) -> list[str]:
    """Return a table, in several parts if it is long; a row of one cell is a heading.

    The columns at the positions `words` hold names, which fold where the line is too short.
    """
    full = [row for row in (header, *rows) if len(row) > 1]
    rooms = [max(map(_ems, column)) for column in zip(*full, strict=True)]
    wanted, names = list(rooms), sum(rooms[i] for i in words)
    fixed = sum(rooms) - names + _GAP_EMS * (len(rooms) - 1)
    size = "footnotesize" if fixed + names <= _LINE_EMS["footnotesize"] else "scriptsize"
    if fixed + min(names, _FOLDED_EMS * len(words)) > _LINE_EMS[size]:
        size = "tiny"
    left = _LINE_EMS[size] - fixed
    for place, i in enumerate(sorted(words, key=wanted.__getitem__)):
        rooms[i] = min(rooms[i], left / (len(words) - place))
        left -= rooms[i]

    def cell(text: str, room: float) -> str:
        folded = rf"\parbox[t]{{{room:.2f}em}}{{\raggedright {escape(text, room)}\strut}}"
        return folded if _ems(text) > room else escape(text, room)

    def line(cells: Sequence[str]) -> str:
        if len(cells) > 1:
            return " & ".join(map(cell, cells, rooms)) + r" \\"
        heading = cell(cells[0], 0.9 * _LINE_EMS[size])
        return rf"\multicolumn{{{len(rooms)}}}{{@{{}}l@{{}}}}{{\itshape {heading}}} \\"

    sides = "@{}" + "".join("l" if i in words else "r" for i in range(len(rooms))) + "@{}"
    opening = rf"\noindent{{\{size}\setlength{{\tabcolsep}}{{{_GAP_EMS / 2}em}}"
    opening += rf"\begin{{tabular}}{{{sides}}}"
    top, rule = ([r"\hline", line(header), r"\hline"], [r"\hline"]) if header else ([], [])
    depths = [-(-width // room) for width, room in zip(wanted, rooms, strict=True) if room]
    depth = max(*depths, *(_ems(row[0]) / _LINE_EMS[size] + 1 for row in rows if len(row) == 1), 1)
    step, out = max(int(_PAGE_LINES // depth), 1), []
    for start in range(0, len(rows), step):
        body = map(line, rows[start : start + step])
        out += [opening, *top, *body, *rule, r"\end{tabular}\par}", ""]
    return out
