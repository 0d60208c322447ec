"""The command line.

Arguments come in, and an exit status goes out. Read `main.py` first: it starts the ranks, and hands the master to
`commands.py`.
"""
