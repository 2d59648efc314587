"""One object of a snapshot: its particles, and its profile."""

from typing import TYPE_CHECKING, Annotated, Any, Literal

from sheettools.commands import values
from sheettools.commands.command import MEMORY, OVERRIDES, THREADS, command, made_of, opened
from sheettools.commands.keywords import FileName, Input, Row, Value, Within
from sheettools.errors import BadInput, require_positive

if TYPE_CHECKING:
    from sheettools.files.kinds.profile import Profile
    from sheettools.files.load import LoadedSnapshot

MOST_BINS = 1000  # in a decade


def require_one(catalogue: str | None, needed: bool = True, **ways: Any) -> None:
    """Of the flags that say which object is meant."""
    given = [f"--{name}" for name, value in ways.items() if value is not None]
    if len(given) > 1:
        raise BadInput(f"{' and '.join(given)} each name an object: give only one")
    if needed and not given:
        raise BadInput(f"say which object: give one of {', '.join(f'--{name}' for name in ways)}")
    if catalogue is not None and ways["halo"] is None and ways["subhalo"] is None:
        raise BadInput("--catalogue is for --halo or --subhalo: give one of those, or drop it")


@command("sheet-select", MEMORY, THREADS, OVERRIDES)
def select(
    snapshot: Input = None,
    *,
    halo: Row | None = None,
    subhalo: Row | None = None,
    reach: float | None = None,
    centre: Value = None,
    radius: float | None = None,
    like: Input = None,
    catalogue: Input = None,
    output: FileName = None,
    **shared: Any,
) -> "LoadedSnapshot | None":
    """The particles of a halo, a subhalo or a sphere, or the same mass as another selection.

    `halo` and `subhalo` are rows of their tables, from 1. The result is a snapshot, whose
    `lagrangian` says where each particle started.
    """
    require_one(catalogue, halo=halo, subhalo=subhalo, centre=centre, like=like)
    require_positive("--reach", reach)
    require_positive("--radius", radius)
    if (centre is None) != (radius is None):
        raise BadInput("--centre and --radius go together; about an object, give --reach")
    if reach and not (halo or subhalo):
        raise BadInput("--reach is in units of an object's R200c: give --halo or --subhalo")
    place = None if centre is None else values.triple("--centre", centre)
    import numpy as np

    from sheettools.analysis.halos.objects import named_object, rows_with_ids
    from sheettools.analysis.halos.spheres import rows_within
    from sheettools.analysis.selection import rows_like, write_selection
    from sheettools.files.product import Destination
    from sheettools.files.snapshots.reader import open_snapshot

    destination = Destination(output, inputs=shared["inputs"])
    with opened(snapshot, shared) as snap:
        if like is not None:
            with open_snapshot(like) as model:
                rows = rows_like(snap, model)
        elif place and radius:
            if not len(rows := rows_within(snap, np.array(place), radius)):
                raise BadInput(
                    f"the sphere is empty: {snap.name} has no particle within {radius:g} Mpc/h of "
                    f"{centre}: check --centre, or raise --radius"
                )
        elif not reach:
            rows = rows_with_ids(snap, named_object(snap, halo, subhalo, catalogue).member_ids)
        elif (named := named_object(snap, halo, subhalo, catalogue)).r200c:
            rows = rows_within(snap, named.centre, reach * named.r200c)
        else:
            raise BadInput(f"{named.label} is too thin to have an R200c: drop --reach")
        write_selection(snap, rows, destination)
    return None


@command("sheet-profile", MEMORY, THREADS, OVERRIDES, table=True)
def profile(
    snapshot: Input = None,
    *,
    halo: Row | None = None,
    subhalo: Row | None = None,
    centre: Value = None,
    catalogue: Input = None,
    range: Value = None,
    bins: Annotated[int, Within(1, MOST_BINS)] = 10,
    fit: Literal["nfw", "einasto", "cusp-nfw"] | None = None,
    **shared: Any,
) -> "Profile":
    """Density, circular speed, dispersions and shape in shells, and a fit to the density.

    It counts all mass about `halo` or `centre`, and only the bound members of `subhalo`.
    """
    require_one(catalogue, halo=halo, subhalo=subhalo, centre=centre)
    place = None if centre is None else values.triple("--centre", centre)
    span = None if range is None else values.span("--range", range)
    import numpy as np

    from sheettools.analysis.halos.objects import named_object
    from sheettools.analysis.profiles import fits, shells

    with opened(snapshot, shared) as snap:
        if place:
            named = shells.about(snap, np.mod(place, snap.header.box))
        else:
            named = named_object(snap, halo, subhalo, catalogue)
        found = shells.profile_of(snap, named, span, bins)
        if fit:  # a subhalo's last members lie far outside R200c, and thin out as no model does
            reach = span[1] if span else named.extent(snap.header)
            found = fits.fitted(found, fit, snap.header.mean_density, reach)
        return made_of(snap, found)
