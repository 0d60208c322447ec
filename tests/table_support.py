"""One small data set, and ways to save it."""

from pathlib import Path

import numpy as np

X = np.array([100.0, 150, 220, 330, 500, 750, 1100, 1600])
MEAN = 1e-9 * (X / 500) ** -1.2
SD = 0.04 * MEAN
Y, *_ROWS = MEAN + SD * np.random.default_rng(3).normal(size=(6, 8))
ROWS = np.array(_ROWS)
SIMS = "s1 s2 s3 s4 s5"
MATRIX = np.outer(SD, SD) * 0.4 ** np.abs(np.subtract.outer(np.arange(8), np.arange(8)))
Z = np.linspace(0.05, 1.95, 20)
BINS = np.array([np.exp(-(((Z - centre) / 0.2) ** 2)) for centre in (0.3, 0.6, 1.0)])


def save(name, *columns, header=""):
    Path(name).parent.mkdir(exist_ok=True)
    np.savetxt(name, np.column_stack(columns), header=header)
    return name


def save_cells(name, *rows, separator=","):
    Path(name).write_text("".join(separator.join(map(str, row)) + "\n" for row in rows))
    return name


def frame(corner, above, beside, values, separator=","):
    """A table as pandas writes it."""
    rows = ([name, *row] for name, row in zip(beside, values, strict=True))
    return save_cells("frame.csv", [corner, *above], *rows, separator=separator)


def close(found, expected):
    return found.shape == expected.shape and np.allclose(found, expected, rtol=1e-12, atol=0)
