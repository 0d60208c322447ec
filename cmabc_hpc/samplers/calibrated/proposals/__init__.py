"""Proposals that lie close to the posterior, so that few model calls are wasted.

Modes come in, and a mixture of chains on a cheap surrogate of the model goes out. Read `training.py` first.

A *scout* is a training point far out along one direction. A *chart* is a shear that straightens a curved
degeneracy for the chains, and the *reference* is the distribution that their steps are drawn from.
"""
