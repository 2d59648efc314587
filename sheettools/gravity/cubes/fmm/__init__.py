"""The field of a tree of cubes, by the downward pass of a fast multipole method (FMM).

Each cell that holds targets has a local expansion: a polynomial for the potential of all cubes that
do not touch it. The upward pass is the building of the tree. The method's steps are:

    M2L   the cell's interaction list, the cubes of its size that touch its parent but not itself,
          adds to the expansion                                        `translations.py`
    L2L   the expansion is moved to the centres of the eight children  in the same products
    L2P   it is evaluated at the targets                               `downward.evaluate`
    P2P   cubes are summed at the targets one by one                   `corrections.sum_at_targets`

Unlike a Taylor series, these expansions are fits over the cell (`polynomials.py`), which hold for
touching cubes too. So the near neighbours also go by M2L, and P2P serves only where that would err.

Read `downward.py`, with `workspace.py` for its arrays. `neighbourhood.py` fetches the cubes around
a cell from the tree, and `corrections.py` keeps the result within the tolerances.
"""
