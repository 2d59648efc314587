"""The friends-of-friends groups of a snapshot, linked a piece at a time.

The pieces are the upper nodes of the k-d tree of all particles, so groups and members come in the
same order however many there are. The particles at the pieces' faces are then linked once more,
which joins the fragments of a group.
"""

from typing import NamedTuple

import numpy as np

from sheettools import report
from sheettools.analysis.halos import friends, kdtree
from sheettools.analysis.halos.kdtree import KdTree
from sheettools.analysis.pieces import budget
from sheettools.analysis.pieces.rows import Reader, Selection
from sheettools.parallel import ranks

SKIN = 1.001  # linking lengths from a piece's faces, with room for rounding
BYTES_A_PARTICLE = 110
BYTES_A_GROUP = 2000  # for its profile


class Rule(NamedTuple):
    box: float
    length: float
    fewest: int


class Linked(NamedTuple):
    """Groups, largest first."""

    sizes: np.ndarray
    rows: list[np.ndarray]  # of each one's members in the snapshot
    nearby: list[np.ndarray]  # for each piece, the groups that begin in it, neighbours in turn

    def batches(self, bytes_a_member: int) -> list[np.ndarray]:
        """Groups that lie together and fit the memory. There is always one batch, if empty."""
        return [
            np.sort(groups[batch])
            for groups in self.nearby
            for batch in budget.batches(bytes_a_member * self.sizes[groups] + BYTES_A_GROUP)
        ] or [np.empty(0, int)]

    def rows_of(self, groups: np.ndarray) -> np.ndarray:
        return np.concatenate([np.empty(0, np.int32), *(self.rows[group] for group in groups)])


class _Fragments(NamedTuple):
    """A piece's groups that are large enough, or may go on in another, by their first member."""

    sizes: np.ndarray
    rows: np.ndarray  # of their members, in the order of the tree
    of_row: np.ndarray  # and their fragments
    skin: np.ndarray  # the positions within a linking length of the piece's faces
    of_skin: np.ndarray  # and their fragments


def link(positions: Reader, rows: np.ndarray, rule: Rule) -> Linked:
    """Collective. It reorders `rows`, the particles to be linked."""
    leaves, count = kdtree.leaves(len(rows)), 1
    while count < leaves and (
        count < ranks.size() or len(rows) > count * budget.fitting(BYTES_A_PARTICLE)
    ):
        count *= 2
    pieces, found = list(kdtree.upper_nodes(positions, rows, count)), []
    with report.progress() as advance:
        for first in range(0, count, ranks.size()):
            advance(first / count, "linking")
            own = [
                _fragments(
                    kdtree.grow(Selection(piece).read(positions), leaves // count), piece, rule
                )
                for piece in pieces[first + ranks.rank() :][:1]
            ]
            found += [fragments for theirs in ranks.collect(own) for fragments in theirs]
    return _joined(found, rule)


def link_tree(tree: KdTree, rule: Rule) -> Linked:
    """The same, of the first rows, where their tree is at hand."""
    return _joined([_fragments(tree, np.arange(len(tree.points), dtype=np.int32), rule)], rule)


def _fragments(tree: KdTree, rows: np.ndarray, rule: Rule) -> _Fragments:
    first = friends.first_friends(tree, rule.box, rule.length)
    at_face = np.zeros(len(rows), bool)
    for x, centre, half in zip(tree.points.T, tree.centre[1], tree.half[1], strict=True):
        inner = half - SKIN * rule.length
        at_face |= (x <= centre - inner) | (x >= centre + inner)
    sizes = np.bincount(first)
    kept = sizes >= rule.fewest
    kept[first[at_face]] = True
    is_member, own = kept[first], (np.cumsum(kept, dtype=np.int32) - 1)[first]
    return _Fragments(
        sizes[kept], rows[tree.order[is_member]], own[is_member], tree.points[at_face], own[at_face]
    )


def _joined(pieces: list[_Fragments], rule: Rule) -> Linked:
    starts = np.cumsum([0, *(len(piece.sizes) for piece in pieces)])
    parent = np.arange(starts[-1])
    if len(pieces) > 1:
        tree = kdtree.build(np.concatenate([piece.skin for piece in pieces]))
        own = np.concatenate([p.of_skin + start for p, start in zip(pieces, starts, strict=False)])
        own = own[tree.order]
        friends.unite(parent, own, own[friends.first_friends(tree, rule.box, rule.length)])
    sizes = np.bincount(parent, np.concatenate([piece.sizes for piece in pieces])).astype(np.int64)
    roots = np.flatnonzero(sizes >= rule.fewest)
    parts: dict[int, list[np.ndarray]] = {root: [] for root in roots.tolist()}
    for own in ranks.cut(parent, starts):
        piece = pieces.pop(0)  # so that its memory goes as the groups' comes
        root = own[piece.of_row]
        members = np.flatnonzero(sizes[root] >= rule.fewest)
        members = members[np.argsort(root[members], kind="stable")]
        present, firsts = np.unique(root[members], return_index=True)
        for group, rows in zip(present, np.split(piece.rows[members], firsts)[1:], strict=True):
            parts[group].append(rows)
    order = np.argsort(-sizes[roots], kind="stable")
    return Linked(
        sizes[roots[order]],
        [np.concatenate(parts.pop(root)) for root in roots[order]],
        ranks.cut(np.argsort(order), np.searchsorted(roots, starts)),
    )
