"""Mass in, force and tidal tensor out.

The mesh gives the long range, and a tree of cubes or of points the short range. Read `field.py` and
`targets.py` first: they say what goes in and what comes out. Then enter one room at a time.

    mesh/      deposit, Poisson's equation, and interpolation
    substep/   the active bodies, and the mass that may be left out or taken coarsely for them
    tree/      what both trees share: top cells, the building of oct-trees, threads and ranks
    cubes/     cubes of linear density, whose field a fast multipole method finds
    points/    softened points, whose field an ordinary walk finds

`tree` imports `substep`. `cubes` and `points` import both but not each other, and `cubes` borrows
the mesh's spline. `probe.py` adds the two ranges, and `direct.py` is the slow sum against which the
trees are tested.
"""
