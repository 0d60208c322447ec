"""What the reports and exports share: symbols, rounding, escaping, style and the output folder.

Nothing here knows a result.
"""
