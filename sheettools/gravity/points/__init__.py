"""--force points: the short range of an ordinary TreePM, with GADGET's spline softening.

Read `tree/` first, and then `settings.py` and `solver.py`. `build.py` puts a mass and a centre of
mass in each node. `walk.py` opens nodes for a group of nearby targets, and lists those that it
leaves whole. `sums.py` adds up their fields, by the `formulas.py`.

In an octet, MOMENT is the centre of mass, from the top cell's centre, and WEIGHT is the mass again.
DETAIL is 0 for a child whose own octet is a plain list of up to eight particles.
"""
