"""Reads a user's mask from a HEALPix FITS file.

healpy's reader takes a file without ORDERING for RING and picks the first of several columns, and it expands
a partial map to the full sky. This one refuses the first two and needs no memory for the third.
"""

from __future__ import annotations

import math
import re
import warnings
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from cmabc_hpc.core.arrays import Array
from cmabc_hpc.core.errors import InputError
from cmabc_hpc.core.words import suggest
from cmabc_hpc.inputs.input_file import InputFile
from cmabc_hpc.sky.pixels import chunks

_UNSEEN = -1.6375e30
#: Transforms and interpolation leave a mask slightly negative; this much of its peak still counts as zero.
_RIPPLE = 1e-3
#: HEALPix numbers its pixels with 64 bits.
_LARGEST_NSIDE = 1 << 29
_PIXEL_NAME = re.compile(r"(?:h|hp|heal|i)?_?pix(?:el)?s?(?:_?(?:id|index|\d+))?", re.IGNORECASE)
_FRAMES = {
    **dict.fromkeys(("G", "GAL", "GALACTIC"), "galactic"),
    **dict.fromkeys(("E", "ECL", "ECLIPTIC"), "ecliptic"),
    **dict.fromkeys(("C", "Q", "CEL", "CELESTIAL", "EQU", "EQUATORIAL", "ICRS", "FK5"), "equatorial"),
}


def _refusal(ref: InputFile, problem: str) -> InputError:
    return InputError(f"{ref.key}: {ref.path} {problem}")


def _word(header: Any, keyword: str) -> str:
    return str(header.get(keyword) or "").strip().upper()


@contextmanager
def _table(ref: InputFile) -> Iterator[Any]:
    """Open the file's first table, and turn whatever a damaged file raises into an InputError."""
    from astropy.io import fits

    if ref.is_glob or not ref.path.is_file():
        raise _refusal(ref, "is not one file. Name a HEALPix FITS file.")
    try:
        with warnings.catch_warnings(action="ignore"), fits.open(ref.path) as units:
            if _word(units[0].header, "PIXTYPE") == "HEALSPARSE":
                raise _refusal(ref, "is a HealSparse map. Save it as a HEALPix one.")
            table = next((unit for unit in units if isinstance(unit, fits.BinTableHDU)), None)
            if table is None:
                raise _refusal(ref, "holds no table: it is not a HEALPix map, or is cut short.")
            yield table
    except InputError:
        raise
    except PermissionError as error:
        raise _refusal(ref, f"cannot be read: {error.strerror}.") from None
    except (OSError, EOFError, ValueError, TypeError, KeyError, zlib.error, fits.VerifyError):
        raise _refusal(
            ref, "is not a FITS file, or is cut short or damaged. Copy it again, or use healpy.write_map."
        ) from None


def _pixel_column(table: Any) -> str | None:
    """The column that lists a partial map's pixels: whole numbers beside the weights, under any name."""
    header, names = table.header, table.columns.names
    whole = [name for name in names if table.columns.dtype[name].base.kind in "iu"]
    if len(names) > 1 and (named := [name for name in whole if _PIXEL_NAME.fullmatch(name)]):
        return named[0]
    if _word(header, "INDXSCHM") == "EXPLICIT" or names[0].upper() == "PIXEL":
        return names[0]
    count, nside = header["NAXIS2"] * table.columns[0].format.repeat, header.get("NSIDE")
    is_short = isinstance(nside, int) and count < 12 * nside**2
    return whole[0] if is_short and whole and len(names) > 1 else None


def _choose_column(ref: InputFile, names: list[str]) -> str:
    if ref.member is not None:
        for name in names:
            if name.upper() == ref.member.upper():
                return name
        raise _refusal(ref, f"has no column '{ref.member}'. {suggest(ref.member, names)}")
    if not names:
        raise _refusal(ref, "has no column of weights.")
    if len(names) > 1:
        raise _refusal(
            ref, f'has the columns {", ".join(names)}. Name one, as in "{ref.path.name}:{names[0]}".'
        )
    return names[0]


def _find_nside(ref: InputFile, header: Any, size: int | None) -> int:
    """`size` is the number of values of a full-sky map, or None for a partial one."""
    nside = header.get("NSIDE", size and math.isqrt(size // 12))
    if not isinstance(nside, int | float) or nside % 1 or not 1 <= nside <= _LARGEST_NSIDE:
        raise _refusal(ref, "has no valid NSIDE in its header. Use healpy.write_map.")
    if size is not None and size != 12 * nside**2:
        raise _refusal(ref, f"has {size:,} values, but a map of nside {nside} has {12 * nside**2:,}.")
    return int(nside)


@dataclass(frozen=True)
class MaskFile:
    """What the header says.

    Attributes
    ----------
    pixel_column
        The column of pixel numbers of a partial map; None for a full-sky one.
    frame_is_assumed
        Neither the header nor the study gave the frame.
    size
        Bytes of the table.
    """

    ref: InputFile
    nside: int
    nested: bool
    column: str
    pixel_column: str | None
    frame: str
    frame_is_assumed: bool
    size: int

    @classmethod
    def open(cls, ref: InputFile, frame: str = "auto") -> MaskFile:
        """Read and check the header. A `frame` other than "auto" overrules the header's."""
        with _table(ref) as table:
            header, names = table.header, list(table.columns.names)
            ordering = _word(header, "ORDERING")
            if ordering in ("NUNIQ", "RANGE"):
                raise _refusal(ref, "is a multi-order map. Save it at one nside.")
            if ordering not in ("RING", "NESTED", "NEST"):
                raise _refusal(
                    ref, "does not say ORDERING = 'RING' or 'NESTED' in its table's header. Add it."
                )
            pixel_column = _pixel_column(table)
            column = _choose_column(ref, [name for name in names if name != pixel_column])
            kind = table.columns.dtype[column]
            if kind.base.kind not in "biuf":
                raise _refusal(ref, f"does not hold real numbers in its column '{column}'.")
            count = header["NAXIS2"] * table.columns[column].format.repeat
            nside = _find_nside(ref, header, None if pixel_column else count)
            stated = _FRAMES.get(_word(header, "COORDSYS"))
            size = header["NAXIS1"] * header["NAXIS2"]
        if ordering != "RING" and nside & (nside - 1):
            raise _refusal(ref, f"is NESTED, but its nside {nside} is not a power of 2.")
        return cls(
            ref,
            nside,
            nested=ordering != "RING",
            column=column,
            pixel_column=pixel_column,
            frame=(stated or "galactic") if frame == "auto" else frame,
            frame_is_assumed=frame == "auto" and stated is None,
            size=size,
        )

    def _pieces(self) -> Iterator[tuple[Array, Array]]:
        """Yield the numbers and weights of the pixels that were observed."""
        lowest, highest, lowest_pixel = 0.0, 0.0, 0
        with _table(self.ref) as table:
            values = np.ravel(table.data[self.column])
            blanks = [table.columns[self.column].null, table.header.get("BAD_DATA")]
            blanks = [blank for blank in blanks if isinstance(blank, int | float)]
            listed = None if self.pixel_column is None else self._listed_pixels(table, len(values))
            for part in chunks(len(values)):
                pixels = np.arange(part.start, part.stop) if listed is None else listed[part].astype(np.int64)
                weights = values[part].astype(float)
                weights[np.isnan(weights) | np.isin(weights, blanks)] = 0
                weights[np.abs(weights / _UNSEEN - 1) < 1e-5] = 0
                if np.isinf(weights).any():
                    raise _refusal(self.ref, f"is infinite at pixel {pixels[np.isinf(weights)][0]}.")
                if weights.min() < lowest:
                    lowest, lowest_pixel = weights.min(), pixels[weights.argmin()]
                highest = max(highest, weights.max())
                yield pixels[weights > 0], weights[weights > 0]
        if lowest < -_RIPPLE * highest:
            raise _refusal(
                self.ref,
                f"has the negative weight {lowest:g} at pixel {lowest_pixel}. "
                "Mark unobserved pixels with 0, NaN or UNSEEN.",
            )

    def _listed_pixels(self, table: Any, count: int) -> Array:
        pixels = np.ravel(table.data[self.pixel_column])
        ordered = np.sort(pixels)
        if pixels.dtype.kind not in "iu" or len(pixels) != count:
            raise _refusal(self.ref, f"needs one whole number a weight in its column '{self.pixel_column}'.")
        if count and not 0 <= ordered[0] <= ordered[-1] < 12 * self.nside**2:
            raise _refusal(self.ref, f"lists pixels that a map of nside {self.nside} does not have.")
        if (repeats := ordered[1:][ordered[1:] == ordered[:-1]]).size:
            raise _refusal(self.ref, f"lists pixel {repeats[0]} twice.")
        return pixels

    def read(self, nside: int) -> Array:
        """Return the weights as a RING map: means over each pixel, or the value at its centre."""
        import healpy

        # Only pixels that nest can be averaged exactly.
        is_finer = self.nside >= nside and not self.nside & (self.nside - 1)
        weights = np.zeros(12 * (nside if is_finer else self.nside) ** 2)
        for pixels, values in self._pieces():
            if is_finer and len(pixels):
                fine = pixels if self.nested else healpy.ring2nest(self.nside, pixels)
                pixels = healpy.nest2ring(nside, fine // (self.nside // nside) ** 2)
            np.add.at(weights, pixels, values)
        if not is_finer:
            source, weights = weights, np.empty(12 * nside**2)
            for part in chunks(len(weights)):
                centres = healpy.pix2vec(nside, np.arange(part.start, part.stop))
                weights[part] = source[healpy.vec2pix(self.nside, *centres, nest=self.nested)]
        if not weights.any():
            raise _refusal(self.ref, "masks the whole sky. Observed pixels need a weight above 0.")
        return (weights / weights.max()).astype(np.float32)
