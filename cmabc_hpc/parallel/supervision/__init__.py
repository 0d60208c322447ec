"""What makes a rank end cleanly, and say why.

Signals, crashes and timeouts come in, and a message and an exit status go out. These files import nothing heavy,
because they start first. Read `signals.py` first, and then `guard.py`.
"""
