"""One small set of xi+- in three redshift bins, and the ways in which programs save it."""

import itertools

import numpy as np

from cmabc_hpc.app.assemble import build_problem
from cmabc_hpc.app.study import study_from_table

EDGES = np.geomspace(2, 200, 5)
#: The mean over each bin's area, which is not the centre that the study would assume.
THETA = 2 / 3 * np.diff(EDGES**3) / np.diff(EDGES**2)
PAIRS = list(itertools.combinations_with_replacement(range(3), 2))
#: The statistic, two bins and angle of each point, in the default order.
POINTS = [(name, *pair, theta) for name in ("xip", "xim") for pair in PAIRS for theta in THETA]
SIZE = len(POINTS)
Z = np.linspace(0.05, 2, 40)
CURVES = [np.exp(-(((Z - centre) / 0.2) ** 2)) for centre in (0.4, 0.7, 1.1)]
PARAMETERS = {"S8": {"min": 0.5, "max": 1.1, "truth": 0.8}, "Omega_m": {"fixed": 0.3}, "A_IA": {"fixed": 0}}
SURVEY = {"nz": "nz.txt", "area": 4000, "density": [2, 3, 2], "sigma_eps": 0.38}

#: Sort keys of a point, and what the study says for each.
ORDERS = {
    "statistic-pair-x": lambda s, a, b, x: (s == "xim", a, b, x),
    "statistic-bin2-bin1-x": lambda s, a, b, x: (s == "xim", b, a, x),
    "statistic-gap-bin1-x": lambda s, a, b, x: (s == "xim", b - a, a, x),
    "statistic-cross-pair-x": lambda s, a, b, x: (s == "xim", a != b, a, b, x),
    "pair-statistic-x": lambda s, a, b, x: (a, b, s == "xim", x),
    "statistic-x-pair": lambda s, a, b, x: (s == "xim", x, a, b),
    "xim-xip-pair": lambda s, a, b, x: (s == "xip", a, b, x),
}


def rows_in(order):
    return sorted(range(SIZE), key=lambda row: ORDERS[order](*POINTS[row]))


def study(data=(), survey=SURVEY, *, emulator=False, **covariance):
    np.savetxt("nz.txt", np.column_stack([Z, *CURVES]))
    return study_from_table(
        {
            "model": {"kind": "lensing", "emulator": emulator},
            "parameters": PARAMETERS,
            "data": {"statistics": ["xip", "xim"], "theta_range": [2, 200], "points": 4, **dict(data)},
            "survey": survey,
            "covariance": covariance,
            "study": {} if "simulations" in covariance else {"n_s": 10},
        }
    )


def problem(observed=None, cuts=None, **covariance):
    keys = {"observed": observed, "cuts": cuts}
    return build_problem(study({key: value for key, value in keys.items() if value}, **covariance))


def default_rows(found):
    """Where each point of a problem's model stands among `POINTS`."""
    layout = found.data.layout
    return [
        POINTS.index((name, *sorted(pair), THETA[np.abs(np.log(THETA / x)).argmin()]))
        for name, pair, x in zip(layout.statistic, layout.pairs.tolist(), layout.x, strict=True)
    ]


def save_sacc(name, values, rows, covariance=None, tracers=("src0", "src1", "src2")):
    import sacc

    file = sacc.Sacc()
    for tracer, curve in zip(tracers, CURVES, strict=True):
        file.add_tracer("NZ", tracer, Z, curve)
    for row in rows:
        statistic, a, b, theta = POINTS[row]
        kind = "galaxy_shear_xi_plus" if statistic == "xip" else "galaxy_shear_xi_minus"
        file.add_data_point(kind, (tracers[b], tracers[a]), values[row], theta=theta)
    if covariance is not None:
        file.add_covariance(covariance[np.ix_(rows, rows)])
    file.save_fits(name, overwrite=True)
    return name


def save_twopoint(name, values, rows, covariance=None):
    from astropy.io import fits

    units, start = [fits.PrimaryHDU()], {}
    for statistic in dict.fromkeys(POINTS[row][0] for row in rows):
        own = [row for row in rows if POINTS[row][0] == statistic]
        cells = [(POINTS[row][1] + 1, POINTS[row][2] + 1, POINTS[row][3], values[row]) for row in own]
        units.append(fits.BinTableHDU(np.rec.fromrecords(cells, names="BIN1,BIN2,ANG,VALUE"), name=statistic))
        quantity = "G+R" if statistic == "xip" else "G-R"
        units[-1].header.update({"2PTDATA": True}, QUANT1=quantity, QUANT2=quantity, N_ZBIN_1=3, N_ZBIN_2=3)
        units[-1].header.update(KERNEL_1="nz_source", KERNEL_2="nz_source")
        start[statistic] = own
    units.append(
        fits.BinTableHDU(np.rec.fromarrays([Z, *CURVES], names="Z_MID,BIN1,BIN2,BIN3"), name="nz_source")
    )
    if covariance is not None:
        (first, own), (second, other) = start.items()
        units.append(fits.ImageHDU(covariance[np.ix_(own + other, own + other)], name="COVMAT"))
        units[-1].header.update(NAME_0=first, STRT_0=0, NAME_1=second, STRT_1=len(own))
    fits.HDUList(units).writeto(name, overwrite=True)
    return name
