"""Proposals that lie close to the posterior, so that few model calls are wasted.

Modes come in, and a mixture of chains on a cheap surrogate of the model goes out. Read `training.py` first.
"""
