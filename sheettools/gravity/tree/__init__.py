"""The short range, as far as cubes and points share it. Nothing here knows which it serves.

A grid of top cells tiles the box, and each is the root of an oct-tree. Each evaluation builds them
afresh. Start with `TreeGravity.fields` in `solver.py`, and follow it:

    settings.py, top_cells.py   the grid, which shifts with time; `subcells.py` cuts up a zoom's
    visits.py                   which elements and parcels reach each cell
    clouds.py                   a cell's mass, as a list of boxes
    octets.py, build.py         the layout of a tree, and how it grows from that list
    forest.py                   all the trees, and how they reach the ranks that need them
    order.py                    the targets, along a Morton curve
    walk.py, source_lists.py    the nodes that are opened, and the list of those that are summed

A kind of tree subclasses `TreeSettings`, `Builder` and `TreeGravity`. In kernels it hands its own
inline functions to the shared ones as arguments, and numba compiles a copy for each kind.

Lengths are in top cell sides and masses in shares of the whole, unless a docstring says otherwise.
Lists are float32 [row, entry], so that a vector loads one quantity of many entries. Integers travel
in such rows too, and always through accessors: those under 2²⁴ by value (`octets.link_of`), and any
others by their bits (`as_float` and `as_integer`), on which no arithmetic may be done.
"""
