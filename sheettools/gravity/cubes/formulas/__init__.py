"""The field of a single cube: `exact.py` in float64; `near.py` and `multipoles.py` in kernels."""
