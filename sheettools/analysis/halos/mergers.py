"""Merger trees: each subhalo's descendant is the later one that holds its most bound particles."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from sheettools import report
from sheettools.analysis.halos.groups import best_of, first_alike
from sheettools.analysis.halos.inputs import read_catalogue
from sheettools.errors import BadInput
from sheettools.files import identity
from sheettools.files.inputs import is_standard, is_stream, shown_name
from sheettools.files.kinds.mergers import Mergers
from sheettools.files.kinds.subhalos import Subhalos

WEIGHT_SLOPE = 0.5  # a member weighs its rank in binding to minus this power
LEAST_SHARE = 0.2  # of a subhalo's weight, in its descendant
LEAST_KEPT = 0.6  # that share, averaged by mass over a catalogue, if both are of one run
FEWEST_TO_JUDGE = 5  # subhaloes; of fewer, the finder may just have lost the largest
SAME_TIME = 1e-6  # relative
MOST_NUMBER = 99999  # the file has a time for every number up to the last
PAIRED = 32  # bits for the second of two rows that make one key
COPIED = (
    *("host", "bound", "mass", "centre", "velocity", "dispersion", "vmax", "rmax", "rhalf"),
    *("angular_momentum", "real", "contamination"),
)
MEASURED = (*COPIED, "rank", "m200c", "r200c")


class Output(NamedTuple):
    """A catalogue whose members are fetched when needed, so that a long series fits in memory."""

    name: str
    subhalos: Subhalos
    member_ids: Callable[[], np.ndarray]


class Membership(NamedTuple):
    """Of one catalogue, by rising ID."""

    ids: np.ndarray
    owner: np.ndarray
    weight: np.ndarray  # those of a subhalo sum to 1

    def without(self, dropped: np.ndarray) -> "Membership":
        return Membership(*(column[~dropped] for column in self))


class Heirs(NamedTuple):
    """For each subhalo, a later one."""

    row: np.ndarray  # or -1
    merit: np.ndarray  # the product of the shares of both weights in the members that they share


def read_output(name: str) -> Output | Mergers:
    """Or trees, such as those of sheet-track."""

    def whole() -> Any:
        return read_catalogue(name, ["subhalos", "mergers"])[0]

    if isinstance(found := whole(), Mergers):
        return replace(found, made_of=shown_name(name))
    kept = found.member_ids if is_standard(name) or is_stream(name) else None
    light = replace(found, member_ids=np.empty(0), member_places=np.empty(0))
    return Output(shown_name(name), light, lambda: whole().member_ids if kept is None else kept)


def in_order(outputs: Sequence[Output]) -> list[Output]:
    """By rising time. Refuses what cannot be the series of one run."""
    series = sorted(outputs, key=lambda output: output.subhalos.a)
    for (name, one, _), (other_name, other, _) in pairwise(series):
        identity.require_same(
            identity.RUN,
            (name, one.identity),
            (other_name, other.identity),
            "these are different runs, so give the catalogues of one",
        )
        require_later((name, one.a), (other_name, other.a), "output")
    return series


def require_later(one: tuple[str, float], other: tuple[str, float], what: str) -> None:
    """Each is a name and a scale factor."""
    if other[1] < one[1] * (1 + SAME_TIME):
        raise BadInput(
            f"{one[0]} and {other[0]} are both at a = {one[1]:.6g}: "
            f"give each {what} of one run once"
        )


def build_trees(series: Sequence[Output], skip: int = 1, halo: int = 1) -> Mergers:
    """`skip`: for how many outputs in a row a subhalo may be missing."""
    catalogues = [output.subhalos for output in series]
    counts = [len(catalogue) for catalogue in catalogues]
    columns = {name: np.concatenate([getattr(c, name) for c in catalogues]) for name in MEASURED}
    (descendant, merit), cut_from, most_bound = _descendants(series, np.cumsum([0, *counts]), skip)
    columns |= {"descendant": descendant, "cut_from": cut_from, "most_bound_id": most_bound}
    columns["output"] = np.repeat(np.arange(len(series), dtype=np.int32), counts)
    times = np.array([catalogue.a for catalogue in catalogues])
    return trees_of(columns, merit, times, _numbers(series), catalogues[-1].identity, halo)[0]


def trees_of(
    rows: Mapping[str, np.ndarray],
    merit: np.ndarray,
    times: np.ndarray,
    numbers: np.ndarray,
    whose: identity.Identity,
    halo: int = 1,
) -> tuple[Mergers, np.ndarray]:
    """From the subhaloes of output after output. Also the order in which the trees have those."""
    output, descendant, rank = rows["output"], rows["descendant"], rows["rank"]
    order = np.lexsort((rank, rows["host"], -output))
    central = np.empty_like(order)
    central[order] = order[first_alike((output.astype(np.int64) << PAIRED | rows["host"])[order])]
    main, following = _progenitors(descendant, merit)
    links = {
        "descendant": descendant,
        "main_progenitor": main,
        "next_progenitor": following,
        "cut_from": rows["cut_from"],
        "central": central,
    }
    tree = _trees(order, descendant, central)
    order = order[np.argsort(tree[order], kind="stable")]
    place = np.append(np.argsort(order), -1)  # the last answers for -1
    columns = {name: rows[name] for name in (*COPIED, "output", "most_bound_id")}
    columns |= {name: place[link] for name, link in links.items()}
    columns |= {
        "tree": tree,
        "row": np.arange(len(output)) - np.searchsorted(output, output) + 1,
        "m200c": np.where(rank == 0, rows["m200c"], 0.0),
        "own_m200c": rows["m200c"],
        "own_r200c": rows["r200c"],
    }
    ordered: dict[str, Any] = {name: values[order] for name, values in columns.items()}
    trees = Mergers(
        **ordered,
        times=times,
        numbers=numbers,
        halo=halo,
        box=whose.box,
        omega_m=whose.cosmology.omega_m,
        omega_b=whose.cosmology.omega_b,
        hubble=whose.cosmology.hubble,
        identity=whose,
    )
    return trees, order


def _numbers(series: Sequence[Output]) -> np.ndarray:
    """Those of the files of --gadget, if each output has its own."""
    given = [output.subhalos.number for output in series]
    numbers = np.array([number for number in given if number is not None and number <= MOST_NUMBER])
    if len(numbers) == len(series) and (np.diff(numbers) > 0).all():
        return numbers
    if any(number not in (None, place) for place, number in enumerate(given)):
        report.warn(
            "SnapNum counts the outputs from 0, and is not their --number: for that, give each "
            f"catalogue one that rises with time, up to {MOST_NUMBER}"
        )
    return np.arange(len(series))


def _descendants(
    series: Sequence[Output], starts: np.ndarray, skip: int
) -> tuple[Heirs, np.ndarray, np.ndarray]:
    """Of all subhaloes, output after output; the ends they are cut from; their most bound IDs."""
    links = Heirs(np.full(starts[-1], -1), np.zeros(starts[-1]))
    most_bound = np.zeros(starts[-1], np.uint64)
    cut_from = np.full(starts[-1], -1)
    held: dict[int, Membership] = {}
    ends: dict[int, Membership] = {}  # of outputs beyond --skip: those in which a branch ends
    with report.progress() as advance:
        for later, output in enumerate(series):
            ids = output.member_ids()
            most_bound[starts[later] : starts[later + 1]] = ids[output.subhalos.member_offset]
            if (gone := later - skip - 2) >= 0:
                goes_on = np.isin(held[gone].owner + starts[gone], best_of(links.row, links.merit))
                ends[gone] = held.pop(gone).without(goes_on)
            held[later] = _members(output.subhalos, ids)
            for earlier in sorted(held, reverse=True)[1:]:
                rows = slice(starts[earlier], starts[earlier + 1])
                heirs, kept = _heirs(held[earlier], held[later], rows.stop - rows.start)
                name, before, _ = series[earlier]
                if earlier == later - 1 and len(output.subhalos) and "seed" not in before.initial:
                    require_kept_together(kept, before.mass, name, output.name, "catalogues")
                heirs.row[heirs.row >= 0] += starts[later]
                _link(links, rows, heirs)
            is_new = ~np.isin(np.arange(starts[later], starts[later + 1]), links.row)
            for earlier in sorted(ends, reverse=True):
                end, heir = _found_again(ends[earlier], held[later], is_new)
                cut_from[starts[later] + heir], is_new[heir] = starts[earlier] + end, False
                ends[earlier] = ends[earlier].without(np.isin(ends[earlier].owner, end))
            advance((later + 1) / len(series), f"a = {output.subhalos.a:.4g}")
    return links, cut_from, most_bound


def _found_again(
    ends: Membership, later: Membership, is_new: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The rows of those that a larger --skip would link to one with no progenitor, and of those."""
    heirs, _ = _heirs(ends, later, ends.owner.max(initial=-1) + 1)
    end = best_of(np.where(np.append(is_new, False)[heirs.row], heirs.row, -1), heirs.merit)
    return end, heirs.row[end]


def _members(subhalos: Subhalos, ids: np.ndarray) -> Membership:
    owner = np.repeat(np.arange(len(subhalos)), subhalos.bound)
    weight = (np.arange(1, len(ids) + 1) - subhalos.member_offset[owner]) ** -WEIGHT_SLOPE
    weight /= np.bincount(owner, weight)[owner]
    order = np.argsort(ids)
    return Membership(ids[order], owner[order], weight[order])


def _heirs(earlier: Membership, later: Membership, count: int) -> tuple[Heirs, np.ndarray]:
    """The best match of each earlier subhalo, and the largest share of it in any later one.

    The merit looks both ways. So a stripped satellite is not followed into its host, nor a host
    into a clump that the finder has cut from its centre.
    """
    heirs, kept = Heirs(np.full(count, -1), np.zeros(count)), np.zeros(count)
    if len(later.ids):
        place = np.minimum(np.searchsorted(later.ids, earlier.ids), len(later.ids) - 1)
        found = later.ids[place] == earlier.ids
        place = place[found]
        pairs = earlier.owner[found] << PAIRED | later.owner[place]
        pairs, which = np.unique(pairs, return_inverse=True)
        given, taken = (np.bincount(which, w) for w in (earlier.weight[found], later.weight[place]))
        (owner, heir), merit = np.divmod(pairs, 1 << PAIRED), given * taken
        np.maximum.at(kept, owner, given)
        best = best_of(np.where(given >= LEAST_SHARE, owner, -1), merit)
        heirs.row[owner[best]], heirs.merit[owner[best]] = heir[best], merit[best]
    return heirs, kept


def _link(links: Heirs, rows: slice, heirs: Heirs) -> None:
    """Give one output's subhaloes their heirs, if they have none yet or have come to light again.

    A satellite that the finder misses near its host's centre seems to have merged. If its heir in a
    later output has no progenitor, that is the satellite itself.
    """
    descendant, merit = links.row[rows], links.merit[rows]
    changes, merged = descendant < 0, descendant >= 0
    merged[best_of(descendant, merit)] = False
    is_orphan = ~np.isin(heirs.row, links.row[rows.start :])
    changes[best_of(np.where(merged & is_orphan, heirs.row, -1), heirs.merit)] = True
    descendant[changes], merit[changes] = heirs.row[changes], heirs.merit[changes]


def require_kept_together(
    share: np.ndarray, mass: np.ndarray, earlier: str, later: str, inputs: str
) -> None:
    """Other codes' runs record no seed, but within a run the cores of haloes stay together."""
    if len(share) and (kept := np.average(share, weights=mass)) < LEAST_KEPT:
        found = f"only {kept:.0%} of the haloes' cores in {earlier} are in {later}"
        if len(share) >= FEWEST_TO_JUDGE:
            raise BadInput(
                f"{found}, so these are of different runs, or the particles' IDs have changed: "
                f"give the {inputs} of one run"
            )
        report.warn(f"{found}: check that they are of one run")


def _progenitors(descendant: np.ndarray, merit: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The main and the next progenitor, by falling merit."""
    linked = np.flatnonzero(descendant >= 0)
    linked = linked[np.lexsort((-merit[linked], descendant[linked]))]
    is_first = np.diff(descendant[linked], prepend=-1) != 0
    main, following = np.full((2, len(merit)), -1)
    main[descendant[linked[is_first]]] = linked[is_first]
    following[linked[:-1]] = np.where(is_first[1:], -1, linked[1:])
    return main, following


def _trees(order: np.ndarray, descendant: np.ndarray, central: np.ndarray) -> np.ndarray:
    """The sets that these links connect, numbered as they first appear in `order`."""
    index = np.arange(len(order))
    ends = np.tile(index, 2), np.append(central, np.where(descendant < 0, index, descendant))
    graph = coo_array((np.ones(2 * len(index)), ends), shape=(len(index), len(index)))
    label = connected_components(graph, directed=False)[1]
    return np.argsort(np.argsort(np.unique(label[order], return_index=True)[1]))[label]
