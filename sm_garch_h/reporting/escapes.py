"""Any text, written so that LaTeX or a spreadsheet shows it and does not obey it."""

import re
import unicodedata

from statsmodels.tools.sm_exceptions import ValueWarning

from ..alerts import brief, warn

_SPECIAL = {
    **{character: "\\" + character for character in "#$%&_{}"},
    **{
        character: rf"\{name}{{}}"
        for character, name in {
            "\\": "textbackslash", "^": "textasciicircum", "~": "textasciitilde", "€": "texteuro",
            "£": "pounds", "¥": "textyen", "¢": "textcent", "§": "S", "°": "textdegree",
            "®": "textregistered", "©": "copyright", "™": "texttrademark", "‰": "textperthousand",
            "–": "textendash", "—": "textemdash", "‘": "textquoteleft", "’": "textquoteright",
            "“": "textquotedblleft", "”": "textquotedblright", "…": "ldots", "†": "dag",
            "ß": "ss", "æ": "ae", "Æ": "AE", "œ": "oe", "Œ": "OE", "ø": "o", "Ø": "O", "ł": "l",
            "Ł": "L", "ı": "i",
        }.items()
    },
}  # fmt: skip
_SMALL = (
    "alpha beta gamma delta varepsilon zeta eta theta iota kappa lambda mu nu xi o pi rho "
    "varsigma sigma tau upsilon phi chi psi omega"
)
_CAPITAL = "A B Gamma Delta E Z H Theta I K Lambda M N Xi O Pi P Sigma T Upsilon Phi X Psi Omega"
_OPERATORS = "times div pm cdot leq geq neq approx infty surd sum partial to"
_MATH = {
    **{character: character for character in "<>|"},
    "−": "-",
    **{
        character: rf"\{name} " if len(name) > 1 else name
        for characters, names in [
            ("αβγδεζηθικλμνξοπρςστυφχψω", _SMALL),
            ("ΑΒΓΔΕΖΗΘΙΚΛΜΝΞΟΠΡΣΤΥΦΧΨΩ", _CAPITAL),
            ("ϵϑϕ∆", "epsilon vartheta phi Delta"),
            ("×÷±·≤≥≠≈∞√∑∂→", _OPERATORS),
        ]
        for character, name in zip(characters, names.split(), strict=True)
    },
}
_LOWERED, _RAISED = "[₀-₎ₐ-ₜᵢⱼ]+", "[⁰¹²³⁴-ⁿ]+"
#: A run of mathematics, or else one character with its accents.
_PIECE = re.compile(f"((?:[{''.join(_MATH)}]|{_LOWERED}|{_RAISED})+)|(.)([\u0300-\u036f]*)")
_ACCENTS = dict(
    zip(
        "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0323\u0326\u0327\u0328",
        "`'^~=u.\"rHvdccc",
        strict=True,
    )
)
#: A number, with any stars of significance or a percent sign.
_NUMBER = re.compile(r"[-+]?((\d+\.?\d*|\.\d+)(e[-+]?\d+)?|inf)(\**|%)", re.IGNORECASE)


def one_line(text: str) -> str:
    return text if text.isprintable() else "".join(c if c.isprintable() else " " for c in text)


def latex(text: str) -> str:
    """ASCII that needs no package, except for scripts that LaTeX has no commands for."""
    parts = unicodedata.normalize("NFD", one_line(text))
    parts = re.sub("[=<>]\u0338", lambda found: unicodedata.normalize("NFC", found[0]), parts)
    return re.sub("-(?=-)", "-{}", _PIECE.sub(_piece, parts))


def _piece(found: re.Match[str]) -> str:
    math, character, accents = found.groups()
    if math:
        math = re.sub(f"({_RAISED})(?={_LOWERED})", r"\1{}", math)  # One base takes one of each.
        math = re.sub(_LOWERED, lambda run: _script("_", run[0]), math)
        math = re.sub(_RAISED, lambda run: _script("^", run[0]), math)
        math = "".join(_MATH.get(symbol, symbol) for symbol in math)
        return "$" + re.sub(" (?![A-Za-z])", "", math) + "$"
    plain = unicodedata.normalize("NFKD", character)
    if character in _SPECIAL or plain == character:
        written = _SPECIAL.get(character, character)
    else:  # Such as the micro sign, a ligature or a fraction.
        written = latex(plain.replace("⁄", "/"))
    if not (written.isascii() and set(accents) <= set(_ACCENTS)):
        return found[0]
    for accent in accents:
        written = rf"\{_ACCENTS[accent]}{{{written}}}"
    return written


def _script(mark: str, run: str) -> str:
    plain = unicodedata.normalize("NFKC", run)
    return mark + (plain if len(plain) == 1 else f"{{{plain}}}")


def checked_latex(source: str) -> str:
    """The source, with a warning if it holds characters that pdflatex may stop at."""
    source = unicodedata.normalize("NFC", source)
    if left := re.search(r"[^\x00-\x7f]+", source):
        warn(
            f"LaTeX has no commands for {brief(left[0])}, so it is written as it is. Compile with "
            "xelatex or lualatex and a font that has it, or use another name.",
            ValueWarning,
        )
    return source


def csv_cell(text: str) -> str:
    """A leading quote stops a spreadsheet from running a cell as a formula."""
    if text.lstrip().startswith(("=", "+", "-", "@")) and not _NUMBER.fullmatch(text.strip()):
        text = "'" + text
    # The csv module leaves a carriage return unquoted, unless its rows end with one.
    return '"' + text.replace('"', '""') + '"' if re.search('[,"\r\n]', text) else text
