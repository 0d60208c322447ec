"""From a study file and the user's data files to checked values.

Nothing below this folder sees a file or a study key. Read `load.py` first: it returns the `Data` of `data.py`.
Bytes become a table in `formats/`, a table becomes arrays in `readers/`, and `surveys/` says what the points
measure.
"""
