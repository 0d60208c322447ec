"""The one vocabulary that says what a named row, column, array or file holds."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from enum import StrEnum
from functools import lru_cache


class Role(StrEnum):
    """What a row, column, array or file holds."""

    AXIS = "axis"
    #: A band's limit, or another fact of the band such as its width.
    EDGE = "edge"
    INDEX = "index"
    #: One of the two redshift bins of each point.
    BIN = "bin"
    #: Numbers that stand for each point's statistic or pair.
    CODE = "code"
    VALUE = "value"
    #: A standard deviation or a variance.
    ERROR = "error"
    SUMMARY = "summary"
    #: One of several alike: a simulation, a mean of the grid or a redshift bin.
    MEMBER = "member"
    UNKNOWN = "unknown"


def _set(text: str) -> frozenset[str]:
    return frozenset(text.split())


_AXIS = _set("x l ell multipole k theta ang angle mode z redshift")
_CENTRE = _set("eff effective mid middle centre center cen central centroid")
_ABOUT_AXIS = _CENTRE | _set("mean avg nom log ln arcmin deg rad value edge")
LOWER = _set("min lo low lower left start")
UPPER = _set("max hi high upper right end")
_OF_BAND = _set("width delta d modes nmodes pairs npairs")
_BAND = _set("bin band")
#: These name or number simulations.
SIMULATION = _set("sim simulation mock realisation realization run seed replicate draw los")
_INDEX = _BAND | SIMULATION | _set("index idx id i j row no nr num number unnamed level real sample")
#: A name of these words alone is y, whatever stands beside it.
_Y = _set("y cl ee value array data observed obs measured counts")
_VALUE = _Y | _set("dl pk nz n xi xip xim en peaks pdf power spectrum bandpower signal")
_DEVIATION = _set(
    "err error sigma sig sd std stdev stddev stderr sem deviation unc uncert uncertainty errorbar rms scatter sqrt"
)
_VARIANCE = _set("var variance cov covariance squared")
#: With these a column is neither a standard deviation nor a variance of y.
_OTHER_ERROR = _set(
    "ivar icov invcov inv inverse precision weight rel relative frac fractional percent % log ln"
)
_ERROR = _DEVIATION | _VARIANCE | _set("ivar icov invcov precision")
_SUMMARY = _set(
    "mean avg ave average median total tot sum all combined stacked min max minimum maximum count "
    "percentile quantile %"
)
_PERCENTILES = _set("2.5 05 5 16 25 50 68 75 84 95 97.5")
_PROSE = _set("of the for and in with from per is are each by at one line rows columns")
_KNOWN = _AXIS | _ABOUT_AXIS | LOWER | UPPER | _OF_BAND | _INDEX | _VALUE | _ERROR | _OTHER_ERROR | _SUMMARY

#: bin1, tomo_j, zbin_a, i1, jbin, and lens_bin beside source_bin.
_OF_PAIR = re.compile(
    r"(?:z|i|redshift|tomo|bin|tracer|source|src|sample)+[0-4ijklab]|[ij](?:z|bin|tomo)*"
    r"|(?:z|bin|tomo|i)*(?:lens|source|src)(?:bin|tomo)*[12ij]?"
)
_PAIR = re.compile(r"(?:z|bins?|tomo|tracer)*pairs?(?:code|id|index)?")
_LABEL = re.compile(
    r"(?:xi|cl|data)?(?:pm|sign|stat(?:istic)?|type|kind|probe|tomo|label)s?(?:code|id|index)?"
)
_MOST_NAMES = 10_000

_GREEK = str.maketrans(
    {
        "\N{SCRIPT SMALL L}": " ell ",
        "\N{GREEK SMALL LETTER THETA}": " theta ",
        "\N{GREEK SMALL LETTER SIGMA}": " sigma ",
        "\N{GREEK CAPITAL LETTER DELTA}": " delta ",
        "\N{SUPERSCRIPT TWO}": "2",
    }
)
#: Symbols whose letters would be read apart: the ell of C_ell is no axis.
_SYMBOLS = {
    r"\bc ?(?:el)?ls?\b": "cl",
    r"\bd (?:el)?l\b": "dl",
    r"\bn (?:el)?l\b": "noise",
    r"\bp k\b": "pk",
    r"\b(?:[np] (?:of )?z|dn ?dz)\b": "nz",
    r"\b(?:d|delta|e) ?(?=cl\b|c (?:el)?l\b|y\b|nz?\b|xi\b)": "error ",
    r"\b(?:sigma|sig|err|error|std) (?:2|sq|squared)\b": "variance",
    r"\bsigma 8\b": "parameter",
    r"\blog 10\b": "log",
    r"\br ?nom\b": "theta",
}


def _split(word: str) -> list[str]:
    """A word without its plural, or the two of a compound such as ``lmin`` or ``clerr``."""
    if word in _KNOWN:
        return [word]
    if word.endswith("s") and len(word) > 3 and word[:-1] in _KNOWN:
        return [word[:-1]]
    for cut in range(1, len(word) if len(word) < 20 else 0):
        if word[:cut] in _KNOWN and word[cut:] in _KNOWN and len(word) > 3:
            return [word[:cut], word[cut:]]
    return [word]


def _without_camel_case(letters: re.Match[str]) -> str:
    """``ellMin`` is two words, but KiDS's ``lOW`` is one."""
    is_word = len(letters[0]) > 2 and letters[0].casefold() in _KNOWN
    return letters[0] if is_word else re.sub(r"(?<=[a-z])(?=[A-Z])", " ", letters[0])


@lru_cache(maxsize=4096)
def words_of(name: str) -> frozenset[str]:
    """The words of a name, without numbers, markup or a unit: ``$C_\\ell$ err [sr]`` has cl and err."""
    name = re.sub(r"\s[\[(].*|(?<=.)\[.*\]|\\(?:math)?rm", "", name[:200].strip()).translate(_GREEK)
    spaced = re.sub(r"[A-Za-z]+", _without_camel_case, name).casefold()
    text = " ".join(re.findall(r"[^\W\d_]+|\d+|%", spaced))
    for pattern, symbol in 2 * list(_SYMBOLS.items()):
        text = re.sub(pattern, symbol, text)
    return frozenset(part for word in text.split() if not word.isdigit() for part in _split(word))


def role_of(name: str) -> Role:
    """The role of a name that stands alone."""
    words = words_of(name)
    if not words:
        return Role.UNKNOWN
    of_x = words - _AXIS - _ABOUT_AXIS - _BAND
    if words & _AXIS and not of_x and not words & _BAND:
        return Role.EDGE if "edge" in words else Role.AXIS
    if words & _CENTRE and not of_x and len(words) > 1:
        return Role.AXIS
    if of_x and of_x <= LOWER | UPPER | _OF_BAND | (_DEVIATION if words & _AXIS else frozenset()):
        return Role.SUMMARY if words <= _SUMMARY else Role.EDGE
    if words & _ERROR:
        return Role.ERROR
    if words & _SUMMARY:
        return Role.SUMMARY
    if words <= _INDEX | _AXIS and (not re.search(r"\d", name) or words & {"unnamed", "level"}):
        return Role.INDEX
    return Role.VALUE if words & _VALUE else Role.UNKNOWN


def stem_of(name: str) -> str:
    """What the names of a series share: ``sim_#`` for ``sim_1`` and ``sim_2``."""
    return re.sub(r"\d+(?:\.\d*)?(?:[eE][+-]?\d+)?", "#", name)


def roles_of(names: Sequence[str]) -> list[Role]:
    """Names that repeat, or differ only in a number, are members.

    Such a series keeps the role of its words only beside a plainer one: ``err_1 err_2`` are errors beside
    ``sim_1 sim_2``, but ``Var1 Var2`` and ``x1 x2`` alone are some program's names for any columns.
    """
    stems = [stem_of(name) for name in names]
    lettered = [name for name, stem in zip(names, stems, strict=True) if stem in ("p#", "q#")]
    if lettered and all(name[1:] in _PERCENTILES for name in lettered):
        return roles_of([f"{name[1:]}%" if name in lettered else name for name in names])
    series = {stem: count for stem, count in Counter(stems).items() if count > 1}
    labels = (Role.AXIS, Role.EDGE, Role.ERROR, Role.SUMMARY)
    members = {stem for stem in series if role_of(stem) not in labels}
    if not members and (others := [stem for stem in series if "%" not in stem]):
        members = {max(others, key=series.__getitem__)}
    # pandas numbers only the repeats of a name: cl, cl.1, cl.2.
    members |= {stem.removesuffix(".#") for stem in members}
    return [
        Role.MEMBER if stem in members else role_of(stem if stem in series else name)
        for name, stem in zip(names, stems, strict=True)
    ]


def _bare(name: str) -> str:
    return re.sub(r"[\W_]", "", name).casefold()


def names_pair(name: str) -> bool:
    """Whether a name is that of both redshift bins at once, as ``pair`` and ``bin_pairs`` are."""
    return bool(_PAIR.fullmatch(_bare(name)))


def names_label(name: str) -> bool:
    """Whether a name is that of each point's statistic or pair, as ``pm``, ``type`` and ``pair`` are."""
    return names_pair(name) or bool(_LABEL.fullmatch(_bare(name)))


def pair_columns(names: Sequence[str]) -> list[int]:
    """The two of these names that may number each point's redshift bins, with the first bin or the lens first."""
    bare = [_bare(name) for name in names[:_MOST_NAMES]]
    found = sorted(
        (index for index, name in enumerate(bare) if _OF_PAIR.fullmatch(name)), key=bare.__getitem__
    )
    stems = {stem_of(bare[index]) for index in found}
    return found if len(found) == 2 == sum(stem_of(name) in stems for name in bare) else []


def names_y(name: str) -> bool:
    """Whether a name can only be that of the data, as ``C_ell`` and ``observed`` are."""
    return bool(words := words_of(name)) and words <= _Y


def names_x(name: str) -> bool:
    """Whether a name is about the points, as ``ell_min``, ``bin`` and ``ell_100`` are."""
    return bool(words_of(name) & (_AXIS | _BAND))


def names_points(name: str) -> bool:
    """Like `names_x`, but for letters that programs give to any column."""
    return bool(words_of(name) & (_BAND | {"ell", "theta"}))


def may_be_y(name: str) -> bool:
    """Whether a name of an error may be that of a statistic, as the variance or rms of a map is."""
    return bool(words_of(name) & (_VARIANCE | {"rms", "scatter"}))


def error_power(name: str) -> int | None:
    """The power that makes a variance of an error column: 1 or 2, or None for an inverse or relative one."""
    # A remark in brackets counts here: "errors (squared)".
    words = words_of(re.sub(r"[()]", "_", name))
    return None if words & _OTHER_ERROR else 1 if words & _VARIANCE and "sqrt" not in words else 2


def is_prose(names: Sequence[str]) -> bool:
    """Whether a line is a sentence that happens to have as many words as the table has columns."""
    return any(name.casefold() in _PROSE or name in ("=", ",", "...") for name in names)
