"""Size limits, far above real use. Past one, a file is refused before it fills the memory."""

from __future__ import annotations

import math

from cmabc_hpc.core.errors import InputError

MAX_TEXT_BYTES = 500_000_000
MAX_TEXT_LINES = 10_000_000
MAX_COLUMNS = 1_000_000
MAX_NUMBERS = 250_000_000
MAX_FILES = 100_000
MAX_SURVEY_BYTES = 2_000_000_000


def check_shape(shape: tuple[int, ...], source: str) -> None:
    """Refuse an array of this shape if it is too large, before it is made."""
    if math.prod(shape) > MAX_NUMBERS:
        raise InputError(
            f"{source} needs {' x '.join(f'{side:,}' for side in shape)} numbers, and the limit is "
            f"{MAX_NUMBERS:,}. Keep fewer simulations or points, or give variances in place of a matrix."
        )
