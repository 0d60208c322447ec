"""How parameters and axes are labelled.

A name such as Omega_m or w0 becomes its symbol. A study's label is typeset if it is LaTeX that matplotlib can
read, with dollar signs or, as in GetDist, without. Anything else is text and is shown as it is.
"""

from __future__ import annotations

import re
from collections.abc import Iterable
from functools import cache

from cmabc_analysis.output.escape import UniqueNames, for_latex, one_line

_LETTER_NAMES = (
    "alpha|beta|gamma|delta|epsilon|zeta|eta|theta|kappa|lambda|mu|nu|xi|pi|rho|sigma|tau|phi|chi|psi|omega|"
    "Gamma|Delta|Theta|Lambda|Xi|Pi|Sigma|Phi|Psi|Omega|ell"
)
_SYMBOL = re.compile(
    rf"({_LETTER_NAMES}|dz|[A-Za-z])(?:_?([0-9]{{1,3}})|_({_LETTER_NAMES}|[A-Za-z0-9]{{1,4}}))?"
)
# A pair of dollar signs holds a formula only if it hugs it, so that "$5 or $6" is text.
_FORMULA = re.compile(r"\$([^\s$](?:[^$]*[^\s$])?)\$(?!\d)")
_LONGEST_FORMULA = 120
_KNOWN = {
    "omch2": r"\Omega_\mathrm{c} h^2",
    "ombh2": r"\Omega_\mathrm{b} h^2",
    "log_T_AGN": r"\log_{10} T_\mathrm{AGN}",
    "wa": "w_a",
}


def _letter(word: str) -> str:
    return r"\delta z" if word == "dz" else word if len(word) == 1 else f"\\{word}"


def _symbol(name: str) -> str | None:
    if name in _KNOWN:
        return _KNOWN[name]
    if not (match := _SYMBOL.fullmatch(name)):
        return None
    base, digits, word = match.groups()
    if word:
        index = f"\\{word}" if re.fullmatch(_LETTER_NAMES, word) else rf"\mathrm{{{word}}}"
        return f"{_letter(base)}_{{{index}}}"
    return f"{_letter(base)}_{{{digits}}}" if digits else _letter(base)


def _upright(text: str) -> str:
    """Text inside a formula, less what LaTeX or GetDist would take for markup."""
    text = re.sub(r"[^\w%{}\[\]()/+=.,:;<>|*?@'°-]", " ", text)
    return r"\mathrm{" + re.sub(r"[_%{} ]", r"\\\g<0>", text) + "}" if text else ""


def _can_typeset(formula: str) -> bool:
    from matplotlib.mathtext import MathTextParser

    if len(formula) > _LONGEST_FORMULA or re.search("[$#!]", formula):
        return False
    try:
        MathTextParser("path").parse(f"${formula}$")
    except (ValueError, RecursionError):
        return False
    return True


@cache
def _formula(text: str) -> str | None:
    """The LaTeX that `text` stands for, or None if it is plain text."""
    text = one_line(text)
    if symbol := _symbol(text):
        return symbol
    pieces = _FORMULA.split(text)
    if len(pieces) > 1:
        formula = "".join(
            f"{{{piece}}}" if place % 2 else _upright(piece) for place, piece in enumerate(pieces)
        )
    elif re.search(r"\\[A-Za-z]|\^|_\{", text):
        formula = text
    else:
        return None
    formula = formula.replace(r"\!", "")
    return formula if _can_typeset(formula) else None


def latex_label(text: str) -> str:
    """Return a name or label as LaTeX for math mode, without dollar signs."""
    return _formula(text) or _upright(one_line(text))


def latex_text(text: str) -> str:
    """Return a name or label for the text of a LaTeX document."""
    formula = _formula(text)
    return f"${formula}$" if formula and formula.isascii() else for_latex(text)


def axis_label(text: str, limit: int = 28) -> str:
    """Return a name or label for matplotlib to draw."""
    from cmabc_analysis.output.style import plain

    formula = _formula(text)
    return f"${formula}$" if formula else plain(text, limit)


def getdist_names(names: Iterable[str]) -> dict[str, str]:
    """Map each name to one without the blanks and wildcards that GetDist refuses."""
    tags = UniqueNames(ignore_case=False)
    return {name: tags.take(re.sub(r"[ *?]", "_", one_line(name)) or "_") for name in names}
