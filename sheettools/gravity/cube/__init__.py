"""The former place of `cubes/api.py`."""
