"""Parameter inference with a covariance estimated from as few as two simulations."""

__version__ = "0.1.0"
