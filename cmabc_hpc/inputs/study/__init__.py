"""From a study file, a preset and ``--set`` to a checked `Study`.

`gather.py` merges those sources, and `parse.py` turns each table into its settings class. Read `schema.py` first,
for the tables. `identity.py` decides whether a folder holds the same study.
"""
