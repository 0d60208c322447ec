"""Where users' code is loaded and called. All that such code can do to a job is dealt with here, once.

Parameters come in, and rows of floats go out, with NaN where the code has no value. Read `calling.py` first.
"""
