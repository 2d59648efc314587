"""The long range: mass onto a periodic mesh, and its field back at the bodies.

Start with `Mesh.solve` in `solver.py`. It finds the part of the mesh that this rank's bodies touch
(`patch.py`), spreads their mass on it (`deposit.py`, and `clouds.py` for wide particles), and
solves Poisson's equation (`convolution.py`). `Mesh.field` then interpolates. `own_tide.py` takes
out what a particle feels of itself.

Grids are float32 [x, y, z], and hold ρ/ρ̄ before the convolution and φ after it. For that, each rank
has a slab of planes of x. Lengths in kernels are in the mesh's cells.
"""
