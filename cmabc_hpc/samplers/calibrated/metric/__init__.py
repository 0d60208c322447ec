"""The weights of the data points, learnt from the guide and the simulations.

The weights only decide how narrow the intervals are; their coverage comes from simulations that were held out.
Read `metric.py` first.
"""
