"""A CosmoSIS pipeline as the model. It brings its parameters, priors, observation and covariance."""

from cmabc_hpc.models.cosmosis.model import build
from cmabc_hpc.models.cosmosis.study import Settings, starting_point, supplied_data, supplied_parameters

__all__ = ["Settings", "build", "starting_point", "supplied_data", "supplied_parameters"]
