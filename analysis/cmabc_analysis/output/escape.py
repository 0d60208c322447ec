"""Keeps text as text in each format that the report writes."""

# ruff: noqa: RUF001 (the look-alike characters are what is being translated)

from __future__ import annotations

import re
import unicodedata

_LATEX = {
    **{letter: f"\\{letter}" for letter in "&%$#_{}"},
    # After a line break, LaTeX would read a bracket or a star as an option.
    **{letter: f"{{{letter}}}" for letter in "[]*"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "`": r"\textasciigrave{}",
    "ℓ": r"$\ell$",
    "±": r"$\pm$",
    "×": r"$\times$",
    "≤": r"$\leq$",
    "≥": r"$\geq$",
    "≈": r"$\approx$",
    "−": "$-$",
    "–": "--",
    "—": "---",
    "“": "``",
    "”": "''",
    **{letter: f"$^{digit}$" for digit, letter in enumerate("⁰¹²³⁴⁵⁶⁷⁸⁹")},
    **{letter: f"$_{digit}$" for digit, letter in enumerate("₀₁₂₃₄₅₆₇₈₉")},
    "°": r"$^\circ$",
    **{
        letter: f"$\\{name}$"
        for letter, name in zip(
            "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΦΨΩ",
            "alpha beta gamma delta varepsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau "  # noqa: SIM905
            "upsilon phi chi psi omega Gamma Delta Theta Lambda Xi Pi Sigma Phi Psi Omega".split(),
            strict=True,
        )
    },
}


def one_line(text: str) -> str:
    """Turn line breaks and control characters into single spaces."""
    return " ".join("".join(letter if letter.isprintable() else " " for letter in text).split())


def _latex_letter(letter: str) -> str:
    """LaTeX stops at a character that its fonts lack, so that becomes a plain one, or else a question mark."""
    if letter in _LATEX or letter.isascii() or ("À" <= letter <= "ÿ" and letter not in "ÐðÞþ"):
        return _LATEX.get(letter, letter)
    plain = [each for each in unicodedata.normalize("NFKD", letter) if each.isascii() or each in _LATEX]
    return "".join(_LATEX.get(each, each) for each in plain) or "?"


def for_latex(text: str) -> str:
    """Return `text` on one line, with LaTeX's special characters escaped."""
    return "".join(map(_latex_letter, one_line(text)))


def for_markdown(text: str) -> str:
    """Return `text` on one line, with Markdown's special characters escaped."""
    # An underscore inside a word is no emphasis, and names such as Omega_m read better without the backslash.
    return re.sub(r"[\\`*\[\]<>|&$~#]|(?<![^\W_])_|_(?![^\W_])", r"\\\g<0>", one_line(text))


def for_csv(text: str) -> str:
    """A spreadsheet runs a cell that starts like a formula, unless an apostrophe comes first."""
    text = one_line(text)
    return f"'{text}" if text.startswith(("=", "+", "-", "@")) else text


def for_file_name(text: str) -> str:
    """Return a short name that is safe on any file system, in a URL and in a shell."""
    letters = unicodedata.normalize("NFKD", text).encode("ascii", "ignore").decode()
    return re.sub(r"[^A-Za-z0-9_]+", "-", letters)[:48].strip("-") or "unnamed"


class UniqueNames:
    """Hands out names that differ, by default even to a file system that ignores case."""

    def __init__(self, *, ignore_case: bool = True) -> None:
        self._key = str.lower if ignore_case else str
        self._taken: set[str] = set()

    def take(self, name: str) -> str:
        """Return `name`, with a number after it if it has been given out before."""
        unique, count = name, 1
        while self._key(unique) in self._taken:
            count += 1
            unique = f"{name}-{count}"
        self._taken.add(self._key(unique))
        return unique
