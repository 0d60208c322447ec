"""From the bytes of a file to a `Table`.

A file is known by its content, whatever its name. Read `read.py` first: it asks `detect.py` for the format, and
calls that format's reader.
"""
