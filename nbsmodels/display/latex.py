"""LaTeX that needs no package, compiles with any name, and fits a plain article's page."""

import re
import unicodedata
from collections.abc import Sequence

from nbsmodels.display.markup import CODE
from nbsmodels.display.text import one_line, share_room

_GREEK = dict(
    zip(
        "αβγδεϵζηθϑικλμνξπρσςτυφϕχψωΓΔΘΛΞΠΣΥΦΨΩ",
        """alpha beta gamma delta varepsilon epsilon zeta eta theta vartheta iota kappa lambda mu nu
        xi pi rho sigma varsigma tau upsilon varphi phi chi psi omega Gamma Delta Theta Lambda Xi Pi
        Sigma Upsilon Phi Psi Omega""".split(),  # noqa: SIM905
        strict=True,
    )
)
_MATH = {
    **{letter: "\\" + name for letter, name in _GREEK.items()},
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
_ACCENTS = dict(
    zip(
        "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0327",
        "`'^~=u.\"rHvc",
        strict=True,
    )
)
_SCRIPTS = {"<super>": "textsuperscript", "<sub>": "textsubscript"}

# A plain article's line, in ems of each size, and the gap between columns.
_LINE_EMS = {"footnotesize": 40.2, "scriptsize": 42.9, "tiny": 50.0}
_GAP_EMS = 0.8
# Names are folded before the type gets tiny, unless they would have less room than this.
_FOLDED_EMS = 14.0
# Upper bounds on the widths of characters, in ems.
_WIDTHS = {
    character: ems
    for ems, characters in {
        0.31: ".,:;'ilfj[]!",
        0.4: "rst_-() I",
        0.45: "cez",
        0.505: "0123456789ago",
        0.56: "bdhknpquvxySJ",
        0.85: "m%#",
        1.05: "MW",
    }.items()
    for character in characters
}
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


def items(kind: str, texts: Sequence[str]) -> list[str]:
    """Return a list of sentences, or nothing."""
    listed = [rf"\item {prose(text)}" for text in texts]
    return [rf"\begin{{{kind}}}\raggedright", *listed, rf"\end{{{kind}}}"] if texts else []


def tabular(header: Sequence[str], rows: Sequence[Sequence[str]], n_labels: int) -> list[str]:
    """Return a table, in several parts if it is long; names fold where the line is too short."""
    wanted = [max(map(_ems, column)) for column in zip(*filter(None, [header, *rows]), strict=True)]
    fixed, names = sum(wanted[n_labels:]) + _GAP_EMS * (len(wanted) - 1), sum(wanted[:n_labels])
    size = "footnotesize" if fixed + names <= _LINE_EMS["footnotesize"] else "scriptsize"
    if fixed + min(names, _FOLDED_EMS) > _LINE_EMS[size]:
        size = "tiny"
    rooms = [*share_room(wanted[:n_labels], _LINE_EMS[size] - fixed), *wanted[n_labels:]]

    def line(cells: Sequence[str]) -> str:
        texts = [escape(cell, room) for cell, room in zip(cells, rooms, strict=True)]
        for i in range(n_labels):
            if _ems(cells[i]) > rooms[i]:
                texts[i] = rf"\parbox[t]{{{rooms[i]:.2f}em}}{{\raggedright {texts[i]}\strut}}"
        return " & ".join(texts) + r" \\"

    sides = "@{}" + "l" * n_labels + "r" * (len(wanted) - n_labels) + "@{}"
    opening = rf"\noindent{{\{size}\setlength{{\tabcolsep}}{{{_GAP_EMS / 2}em}}"
    opening += rf"\begin{{tabular}}{{{sides}}}"
    top, rule = ([r"\hline", line(header), r"\hline"], [r"\hline"]) if header else ([], [])
    depth = max(-(-width // room) for width, room in zip(wanted, rooms, strict=True) if room)
    step, out = max(int(_PAGE_LINES // depth), 1), []
    for start in range(0, len(rows), step):
        body = map(line, rows[start : start + step])
        out += [opening, *top, *body, *rule, r"\end{tabular}\par}", ""]
    return out
