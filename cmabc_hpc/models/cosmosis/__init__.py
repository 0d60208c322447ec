"""A CosmoSIS pipeline as the model. It brings its parameters, priors, observation and covariance."""

from cmabc_hpc.models.cosmosis.model import Settings, build, supplied_data, supplied_parameters

__all__ = ["Settings", "build", "supplied_data", "supplied_parameters"]
