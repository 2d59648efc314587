"""Each command as a function: paths or products in, its flags as keywords, a product out.

A module here imports nothing heavy at the top, so that `--help` answers at once.
"""
