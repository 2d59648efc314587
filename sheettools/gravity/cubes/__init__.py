"""--force cubes: the short range of cubes of linear density that tile space (paper, section 3).

Read `tree/` first, and then `settings.py` and `solver.py`. `clouds.py` turns elements and particles
into boxes of mass, and `build.py` sums those into cubes. `fmm/` finds their field. Where that would
miss the tolerances, `walk.py` lists cubes and `sums.py` adds them one by one, by the `formulas/`.
`stored.py` takes a tree to its leaves and back, and `api.py` is the public `cube_field`.

In an octet, MASS is less that of the mean density, MOMENT is the dipole about the cube's centre,
and WEIGHT sums |MASS| over the leaves below. DETAIL is of the cube that the octet divides, and not
of its children: what its own linear density would miss. That is six second moments over L², and
then the mass that it would misplace.
"""
