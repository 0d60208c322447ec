"""The search for the best fits, as generators that ask for model calls.

An observation and weights come in, and the distinct fits go out. Read `multistart.py` first.
"""
