"""What every layer uses: errors, notes, logging, array types and random streams.

It imports nothing else of the project. Read `errors.py` and `notes.py` first, for how the user is told of a fault
or a doubt. `streams.py` is why no number depends on the ranks.
"""
