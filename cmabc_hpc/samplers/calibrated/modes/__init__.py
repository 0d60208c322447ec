"""The summaries of the data at one best fit, and the law of their noise.

A fit and the metric come in, and a `Mode` goes out. Read `mode.py` first, and then `noise_law.py`.
"""
