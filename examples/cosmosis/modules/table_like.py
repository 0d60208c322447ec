"""A CosmoSIS Gaussian likelihood of a table of x and y, built as 2pt_like is."""

import numpy as np
from cosmosis.gaussian_likelihood import GaussianLikelihood


class TableLikelihood(GaussianLikelihood):
    def build_data(self):
        return np.loadtxt(self.options["data_file"], unpack=True)

    def build_covariance(self):
        return np.loadtxt(self.options["covariance_file"])


setup, execute, cleanup = TableLikelihood.build_module()
