"""The figures and tables that reproduce the paper, beside its published values.

The result of one of the paper's studies comes in, and a section of the report goes out. Read `section.py` first.
"""
