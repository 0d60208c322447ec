"""What a survey's data measure: the statistics, redshift bins, windows and cuts.

SACC files, twopoint files and the study's [data] and [survey] tables come in, and a `Data` with its layout goes
out. Read `twopoint.py` first, and then `blocks.py`.
"""
