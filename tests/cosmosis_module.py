"""A CosmoSIS module for tests: a straight line and its likelihood, in the form that the option `form` names.

The forms follow what 2pt_like and the KiDS pipeline's mini_like leave in the block.
"""

import ctypes

import numpy as np
from cosmosis.gaussian_likelihood import GaussianLikelihood

X = np.linspace(-1, 1, 4)
COVARIANCE = 0.09 * np.eye(4) + 0.01


class Line(GaussianLikelihood):
    def __init__(self, options):
        self.form = options.get_string("form", "plain")
        self.constant_covariance = self.form != "varying"
        super().__init__(options)

    def build_data(self):
        return None, np.loadtxt(self.options["data_file"])

    def build_covariance(self):
        return COVARIANCE

    def extract_covariance(self, block):
        return COVARIANCE * (1 + block["line", "slope"] ** 2)

    def build_inverse_covariance(self):
        if self.form == "unrelated inverse":
            return np.diag([1.0, 2, 3, 4])
        return np.linalg.inv(COVARIANCE) * (0.8 if self.form == "hartlap" else 1)

    def extract_theory_points(self, block):
        return block["line", "slope"] * X ** block.get_int("line", "power") + block["line", "offset"]

    def do_likelihood(self, block):
        slope, key = block["line", "slope"], ("likelihoods", f"{self.like_name}_LIKE")
        print("Python chatter")
        ctypes.CDLL(None).puts(b"C chatter")
        if self.form == "broken" or (self.form == "raises" and slope > 2):
            raise ArithmeticError("no halo is that heavy")
        if self.form in ("kids", "bare"):
            theory = self.extract_theory_points(block)
            block[key] = float(-0.5 * (theory - self.data_y) @ self.inv_cov @ (theory - self.data_y))
            if self.form == "kids":
                arrays = {"theory": theory, "data": self.data_y, "inv_covariance": self.inv_cov}
                for name, values in arrays.items():
                    block["scale_cuts_output", name] = values
            return
        if self.form == "moving data":
            self.data_y = self.build_data()[1] - slope
        super().do_likelihood(block)
        if self.form == "penalty":
            block[key] -= slope**2
        elif self.form == "late penalty":
            block[key] -= max(slope - 2.99, 0)
        elif self.form == "wall" and slope > 2:
            block[key] = -1e30
        elif self.form == "sellentin":
            block["data_vector", f"{self.like_name}_simulation"] = np.full(4, np.nan)
            block[key] = -20 * np.log1p(block["data_vector", f"{self.like_name}_CHI2"] / 39)


setup, execute, cleanup = Line.build_module()
