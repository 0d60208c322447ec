"""Reads the statistics of shear and of lenses from a SACC file."""

from __future__ import annotations

import itertools
import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from cmabc_hpc.core.arrays import Array
from cmabc_hpc.core.errors import InputError
from cmabc_hpc.core.notes import Note
from cmabc_hpc.core.words import listing, natural_order
from cmabc_hpc.inputs.data import Data
from cmabc_hpc.inputs.formats.detect import Format
from cmabc_hpc.inputs.study.data_settings import DataSettings
from cmabc_hpc.inputs.surveys.blocks import (
    Block,
    advice_on_lenses,
    choose_statistics,
    has_angles,
    join_blocks,
    spectrum_kind,
)
from cmabc_hpc.inputs.surveys.sacc_tables import open_sacc
from cmabc_hpc.inputs.surveys.windows import (
    Weights,
    band_power,
    gather_redshifts,
    infer_edges,
    sampled,
    top_hat,
    whole_top_hat,
)
from cmabc_hpc.stats.covariances import Covariance
from cmabc_hpc.theory.layout import GalaxySample, Redshifts
from cmabc_hpc.theory.statistics import STATISTICS
from cmabc_hpc.theory.tracers import BIN_NOUNS, LENS, SOURCE, Kind

_TYPES = {each.in_files.sacc: name for name, each in STATISTICS.items() if each.in_files.sacc}
#: These also serve for the CMB, which has no n(z).
_BARE_TYPES = {
    each.in_files.sacc_by_spin: name for name, each in STATISTICS.items() if each.in_files.sacc_by_spin
}

#: SACC prescribes no tag for the mode of a COSEBI.
_MODE_TAGS = ("n", "mode", "ell", "theta")

#: Windows of a mean sum to 1 this well, even after a mask's coupling is undone.
_SUM_TOLERANCE = 0.05


def _statistic(data_type: str) -> str | None:
    return "cl" if data_type.endswith("cl_ee") else (_TYPES | _BARE_TYPES).get(data_type)


def _known_rows(file: Any, member: str | None, source: str) -> dict[str, list[int]]:
    """The rows of each data type that the model has."""
    rows: dict[str, list[int]] = {}
    for index, point in enumerate(file.data):
        if member:
            is_known = point.data_type == member and _statistic(member) is not None
        else:
            has_nz = all(name in file.tracers for name in point.tracers)
            is_known = point.data_type in _TYPES or (point.data_type in _BARE_TYPES and has_nz)
        if is_known:
            rows.setdefault(point.data_type, []).append(index)
    if not rows:
        wanted = f"of the type '{member}'" if member else f"({listing(list(_TYPES))})"
        raise InputError(
            f"{source} has no E-mode shear statistic or statistic of lenses {wanted}. "
            f"It has {listing(file.get_data_types())}."
        )
    return rows


def _chosen_types(types: list[str], member: str | None, settings: DataSettings, source: str) -> list[str]:
    if not member or settings.statistics:
        chosen = choose_statistics([str(_statistic(kind)) for kind in types], settings, source)
        types = [kind for kind in types if _statistic(kind) in chosen]
    for one, other in itertools.combinations(sorted(types), 2):
        if _statistic(one) == _statistic(other):
            raise InputError(f"{source} has data of two types. Add ':{one}' or ':{other}' to its name.")
    return types


def _samples(names: list[str], kind: Kind) -> tuple[GalaxySample, ...]:
    """Tracers such as des_0, des_1, kids_0 and kids_1 make two samples. Any other names make one."""
    stems = [re.sub(r"(?i)^(nz_)?(sources?_(?=[a-z]))?|_*\d+$", "", name).lower() for name in names]
    groups = [(stem, len(list(run))) for stem, run in itertools.groupby(stems)]
    if len(groups) > len(set(stems)) or any(count < 2 or not stem.isidentifier() for stem, count in groups):
        return (GalaxySample(kind, range(len(names))),)
    return tuple(
        GalaxySample(stem, range(stems.index(stem), stems.index(stem) + count)) for stem, count in groups
    )


def _redshifts(file: Any, names: list[str], kind: Kind, source: str) -> Redshifts:
    # A tracer of another type than NZ has no curve, and needs the study to give one.
    curves = {
        name: (np.array(getattr(found, "z", ()), float), np.array(getattr(found, "nz", ()), float))
        for name, found in zip(names, map(file.tracers.get, names), strict=True)
    }
    return replace(gather_redshifts(curves, source), samples=_samples(names, kind), tracers=tuple(names))


def _tags(points: list[Any], *names: str) -> Array | None:
    """The values of the first of these tags that every point has."""
    for name in names:
        if all(point.tags.get(name) is not None for point in points):
            return np.array([point.tags[name] for point in points], float)
    return None


def _x(points: list[Any], names: tuple[str, ...], source: str) -> Array:
    if (x := _tags(points, *names)) is None:
        raise InputError(f"{source}: each point of {points[0].data_type} needs the tag '{names[0]}'.")
    return x


def _stored_edges(points: list[Any], axis: str) -> Array | None:
    import sacc

    windows = [point.tags.get("window") for point in points]
    if all(isinstance(window, sacc.TopHatWindow) for window in windows):
        return np.array([(window.min, window.max) for window in windows], float)
    lower, upper = _tags(points, f"{axis}_min"), _tags(points, f"{axis}_max")
    return None if lower is None or upper is None else np.column_stack([lower, upper])


def _window(point: Any, edges: Array, kind: str, is_whole: bool, source: str) -> Weights:
    import sacc

    stored = point.tags.get("window")
    if isinstance(stored, sacc.BandpowerWindow):
        # These weights already say what the value is.
        return Weights(stored.values, stored.weight[:, int(point.tags["window_ind"])])
    if isinstance(stored, sacc.Window):
        weights = stored.weight * (np.gradient(stored.values.astype(float)) if len(stored.values) > 1 else 1)
        window = Weights(stored.values, weights / weights.sum())
    elif isinstance(stored, sacc.TopHatWindow):
        mean = whole_top_hat if is_whole else top_hat
        window = mean(edges[0], edges[1], 0 if isinstance(stored, sacc.LogTopHatWindow) else 1, source)
    elif kind == "bandpowers":
        window = top_hat(edges[0], edges[1], 0, source)
    else:
        window = sampled(float(point.tags["ell"]))
    return band_power(window) if kind == "bandpowers" else window


def _doubt_about_sums(windows: list[Weights], source: str) -> str | None:
    """SACC sets no norm for band windows. Sound ones take a mean of C_ell, times 1 or about ell^2 [/ 2 pi]."""
    sums = np.array([window.weights.sum() for window in windows])
    if abs(np.median(sums) - 1) <= _SUM_TOLERANCE:
        return None
    advice = (
        f"the band windows sum to {sums.min():.4g} to {sums.max():.4g}, and not to 1. Set data.windows = "
        '"normalised" to divide each by its sum, or "stored" to use them as they are.'
    )
    if all(np.isin(window.weights, (0, 1)).all() for window in windows):
        raise InputError(f"{source}: {advice}")
    means = np.array([(window.weights / np.maximum(window.ell, 1) ** 2.0).sum() for window in windows])
    if min(abs(np.median(means) * factor - 1) for factor in (1, 2 * np.pi)) <= 2 * _SUM_TOLERANCE:
        return None
    return f"in {source}, {advice}"


def _spectrum(
    points: list[Any], pairs: Array, settings: DataSettings, source: str
) -> tuple[Block, str | None]:
    import sacc

    name, ell = points[0].data_type, _x(points, ("ell",), source)
    stored = [point.tags.get("window") for point in points]
    is_tabulated = all(isinstance(window, sacc.BandpowerWindow) for window in stored)
    kind = str(_statistic(name))
    if is_tabulated:
        kind = "bandpowers" if kind == "cl" and "bandpowers" in settings.statistics else kind
    else:
        values = np.array([point.value for point in points], float)
        kind = spectrum_kind(kind, ell, values, settings, source, is_kids=False)
    if not any(isinstance(window, sacc.BandpowerWindow | sacc.Window) for window in stored):
        is_bare = all(window is None for window in stored) and not settings.chooses("windows", "sampled")
        has_bands = is_bare and (
            settings.chooses("windows", "band-mean") or settings.ell_range or settings.ell_edges
        )
        if (kind == "bandpowers" and has_angles(settings)) or has_bands:
            return Block(name, kind, pairs, ell, _stored_edges(points, "ell")), None

    edges = np.column_stack(infer_edges(ell, pairs, source))
    hats = [index for index, window in enumerate(stored) if isinstance(window, sacc.TopHatWindow)]
    for index in hats:
        edges[index] = points[index].tags["window"].min, points[index].tags["window"].max
    is_whole = bool((edges[hats] % 1 == 0).all())
    windows = [_window(point, row, kind, is_whole, source) for point, row in zip(points, edges, strict=True)]
    reading, doubt = "as means of ell^2 C_ell" if kind == "bandpowers" else "as C_ell", None
    if is_tabulated:
        reading = "with the file's band windows"
        if settings.chooses("windows", "normalised"):
            reading += ", each divided by its sum"
            windows = [Weights(window.ell, window.weights / window.weights.sum()) for window in windows]
        elif not settings.chooses("windows", "stored"):
            doubt = _doubt_about_sums(windows, source)
    return Block(name, kind, pairs, ell, edges, windows, reading), doubt


def _real_space(
    points: list[Any], pairs: Array, settings: DataSettings, source: str
) -> tuple[Block, str | None]:
    import sacc

    name = points[0].data_type
    statistic = str(_statistic(name))
    x = _x(points, _MODE_TAGS if statistic == "cosebis" else ("theta",), source)
    doubt = None
    is_tabulated = any(
        isinstance(point.tags.get("window"), sacc.Window | sacc.BandpowerWindow) for point in points
    )
    if is_tabulated and not any(settings.chooses("windows", word) for word in ("sampled", "band-mean")):
        doubt = (
            f"{source} has tabulated windows in angle, which are not used. Say which is nearer to them: "
            'data.windows = "band-mean" for the mean over each bin, or "sampled" for the value at each angle.'
        )
    return Block(name, statistic, pairs, x, _stored_edges(points, "theta")), doubt


def _covariance(file: Any, rows: Array) -> Covariance | None:
    import sacc

    if not file.has_covariance():
        return None
    if isinstance(file.covariance, sacc.covariance.DiagonalCovariance):
        return Covariance(np.array(file.covariance.diag, float)[rows])
    return Covariance(np.array(file.covariance.dense[np.ix_(rows, rows)], float))


def _tracer_pairs(file: Any, by_type: dict[str, list[int]]) -> dict[str, list[tuple[str, str]]]:
    """Return the tracers of each point, with a lens first.

    Writers disagree on their order. A tracer's role shows in its quantity, in the statistics that it has with its
    own kind, or in its name. Failing all those, it is the order in the name of the data type.
    """
    kinds = {data_type: STATISTICS[str(_statistic(data_type))].kinds for data_type in by_type}
    pairs = {data_type: [file.data[row].tracers for row in rows] for data_type, rows in by_type.items()}
    paired: dict[Kind, set[str]] = {SOURCE: set(), LENS: set()}
    for data_type, (one, other) in kinds.items():
        if one == other:
            paired[one].update(*pairs[data_type])

    def signs_of_a_lens(name: str) -> tuple[int, int, int]:
        quantity = getattr(file.tracers.get(name), "quantity", "")
        return (
            (quantity == "galaxy_density") - (quantity == "galaxy_shear"),
            (name in paired[LENS]) - (name in paired[SOURCE]),
            ("lens" in name.lower()) - bool(re.search("source|src", name.lower())),
        )

    for data_type in (data_type for data_type, (one, other) in kinds.items() if one != other):
        step = 1 if data_type in _BARE_TYPES else -1
        ordered = {
            pair: sorted(pair[::step], key=signs_of_a_lens, reverse=True) for pair in set(pairs[data_type])
        }
        pairs[data_type] = [tuple(ordered[pair]) for pair in pairs[data_type]]
    return pairs


def read_sacc(path: Path, kind: Format, member: str | None, settings: DataSettings, source: str) -> Data:
    """Points keep the file's order. Redshift bins follow the names of their tracers, with 2 before 10."""
    file = open_sacc(path, kind, source)
    by_type = _known_rows(file, member, source)
    types, tracers = _chosen_types(list(by_type), member, settings, source), _tracer_pairs(file, by_type)
    statistics = {data_type: STATISTICS[str(_statistic(data_type))] for data_type in types}
    used: dict[Kind, set[str]] = {SOURCE: set(), LENS: set()}
    for data_type, statistic in statistics.items():
        for side, role in enumerate(statistic.kinds):
            used[role].update(pair[side] for pair in tracers[data_type])
    names = {role: sorted(own, key=natural_order) for role, own in used.items() if own}
    redshifts = {role: _redshifts(file, own, role, source) for role, own in names.items()}
    blocks, doubts = [], []
    for data_type, statistic in statistics.items():
        firsts, seconds = (names[role] for role in statistic.kinds)
        pairs = np.array([(firsts.index(one), seconds.index(other)) for one, other in tracers[data_type]])
        read = _spectrum if statistic.axis == "ell" else _real_space
        block, doubt = read([file.data[row] for row in by_type[data_type]], pairs, settings, source)
        blocks.append(block)
        doubts.append(doubt)
    rows = np.concatenate([by_type[data_type] for data_type in types])
    data = join_blocks(blocks, settings, source, np.argsort(rows))
    note = f"{path.name}: read {data.notes[0]}."
    for role, own in names.items():
        note += f" The {BIN_NOUNS[role]}s are {listing(own)}."
    if left := [name for name in file.get_data_types() if name not in types]:
        note += f" Left out: {listing(left)}."
        if not settings.statistics:
            found = [str(_statistic(data_type)) for data_type in by_type]
            note += advice_on_lenses(found, {block.statistic for block in blocks})
    return replace(
        data,
        observed=np.array([file.data[row].value for row in np.sort(rows)], float),
        redshifts=redshifts.get(SOURCE),
        lenses=redshifts.get(LENS),
        published=_covariance(file, np.sort(rows)),
        notes=(Note(note), *(Note.warning(doubt) for doubt in dict.fromkeys(doubts) if doubt)),
    )
