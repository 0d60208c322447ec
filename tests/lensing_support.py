"""Small lensing studies that need no files."""

import numpy as np

from cmabc_hpc.app.study import study_from_table
from cmabc_hpc.inputs.data import Data
from cmabc_hpc.models import lensing

XI = {"statistics": ["xip", "xim"], "theta_range": [2, 200], "points": 4}
COSEBIS = {"statistics": ["cosebis"], "theta_range": [2, 200], "points": 4}
STAGE_III = {"area": 800, "density": 6, "sigma_eps": 0.38, "bins": 2, "photo_z_scatter": 0.05}


def table_of(value):
    """A number is a fixed parameter, and a pair the range of a free one."""
    if isinstance(value, tuple):
        return {"min": value[0], "max": value[1], "truth": np.mean(value).item()}
    return {"fixed": value}


def lensing_study(parameters, model=(), **tables):
    return study_from_table(
        {
            "model": {"kind": "lensing", **dict(model)},
            "parameters": {name: table_of(value) for name, value in parameters.items()},
            "covariance": {"truth": "gaussian"},
            "study": {"n_s": 5},
            **tables,
        }
    )


def lensing_model(parameters, model=(), given=None, **tables):
    return lensing.build(lensing_study(parameters, model, **tables), given or Data())


def fiducial_mean(model):
    return model.direct(model.parameters.fiducial[None])[0]


def sigmas(model, theta):
    """The emulator's sqrt(delta chi^2) at each row."""
    return np.linalg.norm(
        model.covariance("gaussian").whiten(model.mean(theta) - model.direct(theta)), axis=1
    )
