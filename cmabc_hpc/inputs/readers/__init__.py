"""From a table to an observation, simulations, a covariance or a grid.

Each reader takes an `InputFile`, and returns checked arrays or says what is wrong with the file. Read `vector.py`
first.
"""
