"""Reads the statistic and the two redshift bins of each point from the names in a table."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cmabc_hpc.core.arrays import Array
from cmabc_hpc.core.words import natural_order
from cmabc_hpc.inputs.table.column_roles import SIMULATION
from cmabc_hpc.theory.statistics import STATISTICS

#: No survey has a redshift bin of a higher number.
MOST_BINS = 50

#: Other programs' names for the statistics, beside their own and SACC's.
_SPELLINGS = {
    "cl": "cell ee clee cellee sheshe peee",
    "xip": "plus xiplus",
    "xim": "minus ximinus",
    "cosebis": "en",
    "gammat": "gt",
    "wtheta": "w",
    "cl_ggl": "posshe",
    "cl_clustering": "pospos",
}
#: The part of a name that numbers a simulation.
MEMBER = re.compile(rf"(?<![a-z])(?:{'|'.join(SIMULATION)})[_-]?\d+")
_FILLERS = re.compile(r"z?bin|tomo|pair|sigma|err(?:or)?|var(?:iance)?|^(?:z|xi|c)+$")
_BEFORE_X = re.compile(r"(?<=\d)[_ ](?:theta|ell)(?=[_=]?\d)")
_TRACER_TITLE = re.compile(r"tracer|bin|tomo|source|lens|sample", re.IGNORECASE)


class Label(NamedTuple):
    """What a name such as ``xip_1_2`` says. `word` is a key of `STATISTICS`, another word, or empty."""

    word: str
    numbers: tuple[str, ...]


def _letters(text: str) -> str:
    text = re.sub(r"(xi_?\{?)-(?!\d)", r"\1minus", text.replace("+", "plus"))
    return _FILLERS.sub("", re.sub(r"[\W\d_]", "", text.casefold()))


_STATISTIC_OF = {
    _letters(spelling): name
    for name, statistic in STATISTICS.items()
    for spelling in (name, statistic.in_files.sacc or name, *_SPELLINGS.get(name, "").split())
}


def label_of(name: str) -> Label:
    """Split a name into its statistic and its numbers, without those of a simulation."""
    text = MEMBER.sub("", re.sub(r"\s[\[(]\D*$", "", name).casefold())
    letters = _letters(_BEFORE_X.sub("_", text))
    # A lone w may as well be a weight.
    word = letters if letters == "w" else _STATISTIC_OF.get(letters, letters)
    return Label(word, tuple(re.findall(r"\d+(?:\.\d+)?", text)))


def from_zero(pairs: Array) -> Array:
    """Count a file's bins from 0. It counts from 1, unless it has a bin 0."""
    return pairs.astype(int) - int(pairs.min() > 0)


def _pairs(labels: list[Label]) -> dict[str, Array]:
    """The first two numbers of each name are its bins, and a third is its x."""
    numbers = [label.numbers for label in labels]
    if all(len(own) in (1, 2) and len(own[0]) == 2 for own in numbers):
        # 11, 12 and 22 are pairs only if they are all the pairs of some bins.
        digits = [tuple(own[0]) for own in numbers]
        bins = len({digit for own in digits for digit in own})
        if bins > 1 and len(set(map(frozenset, digits))) == bins * (bins + 1) // 2:
            numbers = [(*own[0], *own[1:]) for own in numbers]
    if not all(len(own) in (2, 3) and "." not in own[0] + own[1] for own in numbers):
        return {}
    pairs = np.array([own[:2] for own in numbers], float)
    # Without a statistic, 1-2 and 2-3 may as well be the edges of bands.
    is_sure = labels[0].word or (pairs[:, 0] == pairs[:, 1]).any()
    if not is_sure or pairs.max() > min(MOST_BINS, 2 * len(np.unique(pairs))):
        return {}
    x = [own[2] for own in numbers if len(own) == 3]
    return {"pairs": from_zero(pairs)} | ({"x": np.array(x, float)} if len(x) == len(pairs) else {})


def _tracer_numbers(tracers: Array) -> Array:
    """Number tracers such as src0, src1 and lens0 from 0, the lenses apart from the others."""
    names = sorted(set(tracers.ravel().tolist()), key=natural_order)
    number = {name: [n for n in names if ("lens" in n) == ("lens" in name)].index(name) for name in names}
    return np.vectorize(number.__getitem__)(tracers)


def read_labels(names: Sequence[str], title: str = "") -> dict[str, Array]:
    """Return those of the `Axis` fields statistics, pairs, tracers and x that every name gives.

    `title` names the columns that the names came from, and so tells whether two of them hold tracers.
    """
    found: dict[str, Array] = {}
    if not names:
        return found
    is_tracer = np.array([bool(_TRACER_TITLE.search(word)) for word in title.split()], bool)
    if is_tracer.sum() == 2 and all(len(name.split()) == len(is_tracer) for name in names):
        cells = np.array([name.split() for name in names])
        tracers = np.array(
            [sorted(pair, key=lambda name: "lens" not in name) for pair in cells[:, is_tracer]]
        )
        found = {"tracers": tracers, "pairs": _tracer_numbers(tracers)}
        names = [" ".join(row) for row in cells[:, ~is_tracer]]
    distinct, first = set(names), label_of(names[0])
    # A long header that only counts its columns is not worth reading.
    if len(distinct) > MOST_BINS**2 and first.word not in STATISTICS and len(first.numbers) < 2:
        return found
    known = {name: label_of(name) for name in distinct}
    labels = [known[name] for name in names]
    words = {label.word for label in labels}
    # Any data vector may be called cl_1, cl_2, ...
    is_series = len(words) == 1 and (words == {"cl"} or len(labels[0].numbers) == 1)
    if words & STATISTICS.keys() and not is_series and "" not in words:
        found["statistics"] = np.array([_STATISTIC_OF.get(label.word, label.word) for label in labels])
    return found | _pairs(labels) if words == {""} or words & STATISTICS.keys() else found
