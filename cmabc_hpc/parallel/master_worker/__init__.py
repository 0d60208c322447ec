"""The pool of MPI ranks: one master that hands out tasks, and workers that do them.

The two exchange the messages of `messages.py` through a `World`, so nothing here calls MPI itself. Read
`master.py` first, and then `worker.py`.
"""
