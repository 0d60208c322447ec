"""The figures of a report, one kind to a file.

Each takes a `View` of a result, and yields the parts that show it. Read `posteriors.py` first.
"""
