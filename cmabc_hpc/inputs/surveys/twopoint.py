"""Reads the statistics of shear and of lenses from a CosmoSIS "twopoint" FITS file."""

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
from cmabc_hpc.core.words import listing
from cmabc_hpc.inputs.data import Data
from cmabc_hpc.inputs.formats.fits import open_fits, read_hdu
from cmabc_hpc.inputs.study.data_settings import DataSettings
from cmabc_hpc.inputs.surveys.blocks import (
    Block,
    advice_on_lenses,
    choose_statistics,
    has_angles,
    join_blocks,
    spectrum_kind,
)
from cmabc_hpc.inputs.surveys.windows import (
    band_power,
    gather_redshifts,
    infer_edges,
    sampled,
    top_hat,
)
from cmabc_hpc.inputs.table.point_labels import MOST_BINS
from cmabc_hpc.stats.covariances import Covariance
from cmabc_hpc.theory.layout import GalaxySample, Redshifts
from cmabc_hpc.theory.statistics import STATISTICS
from cmabc_hpc.theory.tracers import BIN_NOUNS, LENS, SOURCE, Kind

_QUANTITIES = {each.in_files.twopoint: name for name, each in STATISTICS.items() if each.in_files.twopoint}
#: The extension in which KiDS releases band powers. Nothing else in such a file tells them from C_ell.
_KIDS_BAND_POWERS = "PEEE"
#: KiDS marks its COSEBIs as Fourier-space shear too, so only the name tells: En, or Bn for the B modes.
_COSEBIS = re.compile(r"([EB])N(_.*)?")

_ARCMIN_IN = {"arcsec": 1 / 60, "arcmin": 1.0, "deg": 60.0, "degree": 60.0, "rad": 10800 / np.pi}


def _has(hdu: Any, *names: str) -> bool:
    return set(names) <= set(map(str.upper, hdu.columns.names))


def _column(hdu: Any, name: str, source: str) -> Array:
    if not _has(hdu, name):
        raise InputError(f"{source}: the extension {hdu.name} has no column {name}.")
    return np.array(hdu.data[name], float)


def _in_arcmin(hdu: Any, name: str, source: str) -> Array:
    """Edges with no unit have that of ANG, and ANG with none is in arcmin."""
    values = _column(hdu, name, source)
    units = {column.name.upper(): column.unit for column in hdu.columns}
    unit = units[name] or units["ANG"] or "arcmin"
    if (factor := _ARCMIN_IN.get(unit.lower().removesuffix("s"))) is None:
        raise InputError(
            f"{source}: {name} of {hdu.name} has the unit '{unit}', and not one of {listing(list(_ARCMIN_IN))}."
        )
    return values * factor


def _statistic(hdu: Any) -> str | None:
    quantities = hdu.header.get("QUANT1", ""), hdu.header.get("QUANT2", "")
    if cosebis := _COSEBIS.fullmatch(hdu.name.upper()):
        return "cosebis" if cosebis[1] == "E" and quantities[0] == "GEF" else None
    return _QUANTITIES.get(quantities) or _QUANTITIES.get(quantities[::-1])


def _sides(table: Any) -> tuple[int, int]:
    """The table's two sides, in the order of its statistic's kinds. Some files have the source first."""
    own = STATISTICS[str(_statistic(table))].in_files.twopoint
    return (1, 0) if own and own[0] != own[1] == table.header["QUANT1"] else (0, 1)


def _kernels(table: Any) -> tuple[str, str]:
    return str(table.header.get("KERNEL_1", "")).upper(), str(table.header.get("KERNEL_2", "")).upper()


def _chosen_tables(tables: list[Any], member: str | None, settings: DataSettings, source: str) -> list[Any]:
    if member:
        names = [hdu.name for hdu in tables]
        tables = [hdu for hdu in tables if hdu.name.upper() == member.upper()]
        if not tables:
            raise InputError(f"{source} has no two-point extension '{member}'. It has {listing(names)}.")
    if not (found := [name for hdu in tables if (name := _statistic(hdu))]):
        raise InputError(
            f"{source}: {listing([hdu.name for hdu in tables])} is no E-mode shear statistic, nor one of lenses. "
            "Those have a QUANT1 and QUANT2 of 'GEF', 'G+R', 'G-R', 'GPF' or 'GPR', or are COSEBIs named En."
        )
    wanted = set(found) if member and not settings.statistics else choose_statistics(found, settings, source)
    chosen = [hdu for hdu in tables if _statistic(hdu) in wanted]
    for one, other in itertools.combinations(chosen, 2):
        is_alike = _statistic(one) == _statistic(other)
        if is_alike and (
            _kernels(one) == _kernels(other) or (_statistic(one) == "cl" and not settings.statistics)
        ):
            raise InputError(
                f"{source} has several shear spectra or statistics of one kind: {one.name}, {other.name}. Add "
                f"one, such as ':{one.name}', to the file's name in the study."
            )
    return chosen


def _bin_names(hdu: Any) -> list[str]:
    names = (f"BIN{number}" for number in itertools.count(1))
    return list(itertools.takewhile(lambda name: _has(hdu, name), names)) or ["BIN1"]


def _nz_extension(hdus: Any, table: Any, side: int, source: str) -> Any:
    kernel = _kernels(table)[side]
    if found := [hdu for hdu in hdus if hdu.name.upper() in (kernel, f"NZ_{kernel}")]:
        return found[0]
    # Joining two surveys' files can rename an n(z), but not the references to it. The one meant has a longer
    # name, which no table refers to, and as many bins as this table says.
    taken = {name for hdu in hdus if hdu.header.get("2PTDATA") for name in _kernels(hdu)}
    found = [
        hdu
        for hdu in hdus
        if hdu.name.upper().startswith(f"{kernel}_")
        and hdu.name.upper() not in taken
        and len(_bin_names(hdu)) == table.header.get(f"N_ZBIN_{side + 1}")
    ]
    if len(found) > 1:
        raise InputError(f"{source} lacks the n(z) extension '{kernel.lower()}' that {table.name} refers to.")
    if not found:
        # An empty extension stands for one that the study has to give, and keeps the number of its bins.
        count = table.header.get(f"N_ZBIN_{side + 1}") or max(
            _column(hdu, f"BIN{own + 1}", source).max()
            for hdu, own in itertools.product(hdus, (0, 1))
            if hdu.header.get("2PTDATA") and _kernels(hdu)[own] == kernel
        )
        names = ["Z_MID", *(f"BIN{number + 1}" for number in range(min(int(count), MOST_BINS)))]
        hdus.append(type(table)(np.empty(0, [(name, float) for name in names]), name=kernel))
    return found[0] if found else hdus[-1]


def _cards(hdu: Any, prefix: str, count: int) -> tuple[float, ...]:
    values = [hdu.header.get(f"{prefix}_{number + 1}") for number in range(count)]
    return tuple(values) if all(isinstance(value, int | float) and value > 0 for value in values) else ()


def _redshifts(extensions: list[Any], source: str) -> Redshifts:
    curves: dict[str, tuple[Array, Array]] = {}
    samples = []
    for hdu in extensions:
        names, z = _bin_names(hdu), _column(hdu, "Z_MID", source)
        short = re.sub(r"^(nz_)?(sources?_)?", "", hdu.name.lower())
        bins = range(len(curves), len(curves) + len(names))
        samples.append(
            GalaxySample(short, bins, _cards(hdu, "NGAL", len(bins)), _cards(hdu, "SIG_E", len(bins)))
        )
        curves |= {f"{name} in {hdu.name}": (z, _column(hdu, name, source)) for name in names}
    return replace(gather_redshifts(curves, source), samples=tuple(samples))


def _pairs(table: Any, bins: list[range], source: str) -> Array:
    columns = []
    for side, own in zip(_sides(table), bins, strict=True):
        numbers = _column(table, f"BIN{side + 1}", source)
        if not np.isin(numbers, np.arange(len(own)) + 1).all():
            raise InputError(
                f"{source}: BIN1 and BIN2 of {table.name} must count from 1 to {len(own)}, as its n(z) do."
            )
        columns.append(numbers.astype(int) - 1 + own.start)
    return np.column_stack(columns)


def _starts(hdu: Any) -> dict[str, int]:
    """Where each table starts in a covariance."""
    header = hdu.header
    return {str(header[key]).upper(): int(header[key.replace("NAME", "STRT")]) for key in header["NAME_*"]}


def _covariance_extension(hdus: Any, tables: list[Any], name: str | None, source: str) -> Any:
    """COVMAT, as for twopoint's own reader, unless the study names another or there is only one."""
    matrices = [hdu for hdu in hdus if hdu.header.get("COVDATA") or hdu.name.upper() == "COVMAT"]
    names = {table.name.upper() for table in tables}
    fitting = {hdu.name.upper(): hdu for hdu in matrices if names <= _starts(hdu).keys()}
    if (wanted := (name or "COVMAT").upper()) in fitting:
        return fitting[wanted]
    if name or len(fitting) > 1:
        raise InputError(
            f"{source} has no covariance named {wanted} for {listing(sorted(names))}. Name one in data.covmat; "
            f"it has {listing(list(fitting)) or 'none'}."
        )
    return next(iter(fitting.values()), None)


def _covariance(hdu: Any, tables: list[Any], source: str) -> Array:
    matrix, starts, rows = read_hdu(hdu, source), _starts(hdu), []
    for table in tables:
        start = starts[table.name.upper()]
        room = min([other for other in starts.values() if other > start] + list(matrix.shape)) - start
        if room != len(table.data):
            raise InputError(
                f"{source}: {table.name} has {len(table.data)} rows, but its block of {hdu.name} has {room}. "
                "Cut both alike, or neither and use data.cuts."
            )
        rows.append(start + np.arange(room))
    return np.array(matrix[np.ix_(np.concatenate(rows), np.concatenate(rows))], float)


def _spectrum(table: Any, pairs: Array, settings: DataSettings, source: str) -> Block:
    ell, values = _column(table, "ANG", source), _column(table, "VALUE", source)
    kind = spectrum_kind(
        str(_statistic(table)), ell, values, settings, source, is_kids=table.name.upper() == _KIDS_BAND_POWERS
    )
    lower, upper = infer_edges(ell, pairs, source)
    if has_edges := _has(table, "ANGLEMIN", "ANGLEMAX"):
        lower, upper = _column(table, "ANGLEMIN", source), _column(table, "ANGLEMAX", source)
    edges = np.column_stack([lower, upper])
    if kind == "bandpowers" and has_angles(settings):
        return Block(table.name, kind, pairs, ell, edges if has_edges else None)
    has_choice = kind != "bandpowers" or not has_edges
    is_mean, is_sampled = (
        has_choice and settings.chooses("windows", word) for word in ("band-mean", "sampled")
    )
    if not has_edges and (is_mean or (not is_sampled and (settings.ell_range or settings.ell_edges))):
        return Block(table.name, kind, pairs, ell)

    bands = list(zip(lower, upper, strict=True))
    if kind == "bandpowers":
        reading = "as means of ell^2 C_ell over ln(ell) in each band"
        of_band = {band: band_power(top_hat(*band, 0, source)) for band in set(bands)}
    elif is_mean or (has_edges and not is_sampled and table.header.get("WINDOWS") != "SAMPLE"):
        reading = "as means of C_ell over the modes of each band"
        of_band = {band: top_hat(*band, 2, source) for band in set(bands)}
    else:
        reading = "as C_ell at each given ell"
        if has_edges and not is_sampled:
            reading += ' (WINDOWS = SAMPLE; for measured bands, set data.windows = "band-mean")'
        return Block(table.name, kind, pairs, ell, edges, [sampled(centre) for centre in ell], reading)
    return Block(table.name, kind, pairs, ell, edges, [of_band[band] for band in bands], reading)


def _block(table: Any, pairs: Array, settings: DataSettings, source: str) -> Block:
    statistic = _statistic(table)
    assert statistic is not None
    if STATISTICS[statistic].axis == "ell":
        return _spectrum(table, pairs, settings, source)
    if statistic == "cosebis":
        # ANG is the mode, whatever its unit says.
        return Block(table.name, statistic, pairs, _column(table, "ANG", source))
    edges = None
    if _has(table, "ANG", "ANGLEMIN", "ANGLEMAX"):
        edges = np.column_stack([_in_arcmin(table, name, source) for name in ("ANGLEMIN", "ANGLEMAX")])
    return Block(table.name, statistic, pairs, _in_arcmin(table, "ANG", source), edges)


def _samples(hdus: Any, tables: list[Any], source: str) -> tuple[dict[Kind, Redshifts], list[Array], str]:
    """Return the n(z) of each kind, each table's pairs of their bins, and words for where the bins are from."""
    sides = [
        [
            (kind, _nz_extension(hdus, table, side, source))
            for kind, side in zip(STATISTICS[str(_statistic(table))].kinds, _sides(table), strict=True)
        ]
        for table in tables
    ]
    redshifts: dict[Kind, Redshifts] = {}
    bins, words = {}, ""
    for kind, noun in BIN_NOUNS.items():
        if not (extensions := [hdu for own, hdu in dict.fromkeys(itertools.chain(*sides)) if own == kind]):
            continue
        redshifts[kind], origins = _redshifts(extensions, source), []
        for hdu, sample in zip(extensions, redshifts[kind].samples, strict=True):
            bins[kind, hdu] = own = sample.bins
            span = f"{own.start + 1} to {own.stop}" if len(own) > 1 else own.stop
            origins.append(f"{span} from {hdu.name}")
        words += f" The {noun}s are {', '.join(origins)}."
    pairs = [
        _pairs(table, [bins[side] for side in both], source)
        for table, both in zip(tables, sides, strict=True)
    ]
    return redshifts, pairs, words


def read_twopoint(path: Path, member: str | None, settings: DataSettings, source: str) -> Data:
    """Tables, and with them the samples of galaxies, come in the order of the covariance."""
    with open_fits(path) as hdus:
        every = [hdu for hdu in hdus if hdu.header.get("2PTDATA")]
        tables = _chosen_tables(every, member, settings, source)
        for table in tables:
            if not len(read_hdu(table, source)):
                raise InputError(f"{source}: the extension {table.name} has no rows.")
        published = None
        if (matrix := _covariance_extension(hdus, tables, settings.covmat, source)) is not None:
            tables.sort(key=lambda table: _starts(matrix)[table.name.upper()])
            published = Covariance(_covariance(matrix, tables, source))
        redshifts, pairs, origins = _samples(hdus, tables, source)
        blocks = [_block(table, own, settings, source) for table, own in zip(tables, pairs, strict=True)]
        values = np.concatenate([_column(table, "VALUE", source) for table in tables])
    data = join_blocks(blocks, settings, source)
    note = f"{path.name}: read {data.notes[0]}.{origins}"
    if left := [hdu for hdu in every if hdu not in tables]:
        note += f" Left out: {listing([hdu.name for hdu in left])}."
        # Beside KiDS's band powers of shear, those of lenses are no C_ell either.
        if not settings.statistics and all(table.name.upper() != _KIDS_BAND_POWERS for table in tables):
            found = [name for hdu in left if (name := _statistic(hdu))]
            note += advice_on_lenses(found, {block.statistic for block in blocks})
    return replace(
        data,
        observed=values,
        redshifts=redshifts.get(SOURCE),
        lenses=redshifts.get(LENS),
        published=published,
        notes=(Note(note),),
    )
