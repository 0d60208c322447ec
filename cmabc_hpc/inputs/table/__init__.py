"""The labelled table that every file becomes, and the roles of its columns.

Column names come in, and x, values and errors go out. Read `table.py` first, and then `columns.py`.
"""
