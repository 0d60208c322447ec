"""Reads shear statistics from a SACC file."""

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
from cmabc_hpc.inputs.surveys.blocks import Block, choose_statistics, has_angles, join_blocks, spectrum_kind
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

_TYPES = {
    "galaxy_shear_cl_ee": "cl",
    "galaxy_shear_xi_plus": "xip",
    "galaxy_shear_xi_minus": "xim",
    "galaxy_shear_cosebi_ee": "cosebis",
}
#: These also serve for CMB polarisation, which has no n(z).
_BARE_TYPES = {"cl_ee": "cl", "xi_plus_re": "xip", "xi_minus_re": "xim"}

#: SACC prescribes no tag for the mode of a COSEBI.
_MODE_TAGS = ("n", "mode", "ell", "theta")

#: Windows of a mean sum to 1 this well, even after a mask's coupling is undone.
_SUM_TOLERANCE = 0.05


def _shear_rows(file: Any, member: str | None, settings: DataSettings, source: str) -> dict[str, list[int]]:
    """The rows of each data type to read."""
    rows: dict[str, list[int]] = {}
    for index, point in enumerate(file.data):
        if member:
            is_shear = point.data_type == member and _statistic(member) is not None
        else:
            has_nz = all(name in file.tracers for name in point.tracers)
            is_shear = point.data_type in _TYPES or (point.data_type in _BARE_TYPES and has_nz)
        if is_shear:
            rows.setdefault(point.data_type, []).append(index)
    if not rows:
        wanted = f"of the type '{member}'" if member else f"({listing(list(_TYPES))})"
        raise InputError(
            f"{source} has no E-mode shear statistic {wanted}. It has {listing(file.get_data_types())}."
        )
    chosen = choose_statistics([str(_statistic(kind)) for kind in rows], settings, source)
    rows = {kind: found for kind, found in rows.items() if _statistic(kind) in chosen}
    for one, other in itertools.combinations(sorted(rows), 2):
        if _statistic(one) == _statistic(other):
            raise InputError(f"{source} has shear data of two types. Add ':{one}' or ':{other}' to its name.")
    return rows


def _statistic(data_type: str) -> str | None:
    return "cl" if data_type.endswith("cl_ee") else (_TYPES | _BARE_TYPES).get(data_type)


def _samples(names: list[str]) -> tuple[GalaxySample, ...]:
    """Tracers such as des_0, des_1, kids_0 and kids_1 make two samples. Any other names make one."""
    stems = [re.sub(r"(?i)^(nz_)?(sources?_(?=[a-z]))?|_*\d+$", "", name).lower() for name in names]
    groups = [(stem, len(list(run))) for stem, run in itertools.groupby(stems)]
    if len(groups) > len(set(stems)) or any(count < 2 or not stem.isidentifier() for stem, count in groups):
        return (GalaxySample("source", range(len(names))),)
    return tuple(
        GalaxySample(stem, range(stems.index(stem), stems.index(stem) + count)) for stem, count in groups
    )


def _redshifts(file: Any, names: list[str], ensembles: set[str], source: str) -> Redshifts:
    for name in names:
        if name not in file.tracers:
            fault = "is a QPNZ ensemble" if name in ensembles else "has no n(z)"
            raise InputError(f"{source}: the tracer '{name}' {fault}. Save it as an 'NZ' tracer.")
    tracers = {name: file.tracers[name] for name in names}
    curves = {name: (np.array(found.z, float), np.array(found.nz, float)) for name, found in tracers.items()}
    return replace(gather_redshifts(curves, source), samples=_samples(names), tracers=tuple(names))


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
    if is_tabulated:
        kind = "bandpowers" if "bandpowers" in settings.statistics else "cl"
    else:
        values = np.array([point.value for point in points], float)
        kind = spectrum_kind(ell, values, settings, source, is_kids=False)
    if not any(isinstance(window, sacc.BandpowerWindow | sacc.Window) for window in stored):
        is_bare = all(window is None for window in stored) and settings.windows != "sampled"
        has_bands = settings.windows == "band-mean" or settings.ell_range or settings.ell_edges
        if (kind == "bandpowers" and has_angles(settings)) or (is_bare and has_bands):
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
        if settings.windows == "normalised":
            reading += ", each divided by its sum"
            windows = [Weights(window.ell, window.weights / window.weights.sum()) for window in windows]
        elif settings.windows != "stored":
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
    if is_tabulated and settings.unwatched().windows not in ("sampled", "band-mean"):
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


def read_sacc(path: Path, kind: Format, member: str | None, settings: DataSettings, source: str) -> Data:
    """Points keep the file's order. Redshift bins follow the names of their tracers, with 2 before 10."""
    file, ensembles = open_sacc(path, kind, source)
    by_type = _shear_rows(file, member, settings, source)
    rows = np.concatenate(list(by_type.values()))
    names = sorted({name for row in rows for name in file.data[row].tracers}, key=natural_order)
    redshifts = _redshifts(file, names, ensembles, source)
    blocks, doubts = [], []
    for data_type, own in by_type.items():
        points = [file.data[row] for row in own]
        pairs = np.array([[names.index(name) for name in point.tracers] for point in points])
        read = _spectrum if _statistic(data_type) == "cl" else _real_space
        block, doubt = read(points, pairs, settings, source)
        blocks.append(block)
        doubts.append(doubt)
    data = join_blocks(blocks, settings, source, np.argsort(rows))
    note = f"{path.name}: read {data.notes[0]}. The redshift bins are {listing(names)}."
    if left := [name for name in file.get_data_types() if name not in by_type]:
        note += f" Left out: {listing(left)}."
    return replace(
        data,
        observed=np.array([file.data[row].value for row in np.sort(rows)], float),
        redshifts=redshifts,
        published=_covariance(file, np.sort(rows)),
        notes=(Note(note), *(Note.warning(doubt) for doubt in doubts if doubt)),
    )
