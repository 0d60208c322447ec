"""Writes a result for other programs: CSV, GetDist chains and LaTeX tables.

Each file has one format, and all of them take a `Result`.
"""
