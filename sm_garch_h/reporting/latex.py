"""Any text, written in ASCII that LaTeX shows as it stands and that needs no package."""

import re
from unicodedata import normalize

from statsmodels.tools.sm_exceptions import ValueWarning

from ..alerts import brief, warn

_TEXT_COMMANDS = {
    "\\": "textbackslash", "^": "textasciicircum", "~": "textasciitilde", "$": "textdollar",
    "€": "texteuro", "£": "pounds", "¥": "textyen", "°": "textdegree", "®": "textregistered",
    "–": "textendash", "—": "textemdash", "’": "textquoteright", "ß": "ss", "æ": "ae", "Æ": "AE",
    "œ": "oe", "Œ": "OE", "ø": "o", "Ø": "O", "ł": "l", "Ł": "L", "ı": "i",
}  # fmt: skip
_MARKS = "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0326\u0327\u0328"
#: The command for each combining accent.
_ACCENTS = dict(zip(_MARKS, "`'^~=u.\"rHvccc", strict=True))
_COMMANDS = r"""
    \alpha \beta \gamma \delta \varepsilon \zeta \eta \theta \iota \kappa \lambda \mu \mu \nu \xi o
    \pi \rho \varsigma \sigma \tau \upsilon \phi \chi \psi \omega
    A B \Gamma \Delta E Z H \Theta I K \Lambda M N \Xi O \Pi P \Sigma T \Upsilon \Phi X \Psi \Omega
    < > | - \times \pm \leq \geq \neq \infty \surd"""
_CHARACTERS = "αβγδεζηθικλμµνξοπρςστυφχψωΑΒΓΔΕΖΗΘΙΚΛΜΝΞΟΠΡΣΤΥΦΧΨΩ<>|−×±≤≥≠∞√"
#: How each symbol is written in a formula.
_SYMBOLS = dict(zip(_CHARACTERS, _COMMANDS.split(), strict=True))
#: Any symbols, and then any subscript or superscript.
_FORMULA = re.compile(f"([{_CHARACTERS}]*)(?:([₀-₎ₐ-ₜᵢⱼ]+)|([⁰¹²³⁴-ⁿ]+))?")


def escape(text: str) -> str:
    """Letters of scripts other than Latin and Greek stay as they are."""
    text = "".join(map(_character, normalize("NFC", text)))
    # LaTeX would join two hyphens into a dash.
    return re.sub("-(?=-)", "-{}", _FORMULA.sub(_formula, text))


def checked(source: str) -> str:
    """The source, with a warning if it holds characters at which pdflatex may stop."""
    if found := re.search(r"[^\x00-\x7f]+", source):
        warn(
            f"The table holds {brief(found[0])}, at which pdflatex may stop. Use xelatex or "
            "lualatex, and a font that has it.",
            ValueWarning,
        )
    return source


def _character(character: str) -> str:
    if not character.isprintable():
        return " "
    if character in "#%&_{}":
        return "\\" + character
    if character in _TEXT_COMMANDS:
        return rf"\{_TEXT_COMMANDS[character]}{{}}"
    letter, *accents = list(normalize("NFD", character))
    if not (letter.isascii() and set(accents) <= set(_ACCENTS)):
        return character
    for accent in accents:
        letter = rf"\{_ACCENTS[accent]}{{{letter}}}"
    return letter


def _formula(found: re.Match[str]) -> str:
    symbols, lowered, raised = found.groups("")
    math = " ".join(_SYMBOLS[symbol] for symbol in symbols)
    if script := normalize("NFKC", lowered + raised).replace("−", "-"):
        math = (math or "{}") + ("_" if lowered else "^")
        math += script if len(script) == 1 else f"{{{script}}}"
    return f"${math}$" if math else ""
