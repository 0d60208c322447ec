"""``model.emulator`` for a user's function or pipeline: runs on a checked fit to a few hundred of its calls.

A `Problem` with an expensive model comes in, and its runs go out. Read `runs.py` first, and then `training.py`,
whose rounds join `search.py`, `surrogate.py` and `check.py`.
"""
