"""Initial conditions: of a box, and of a zoom on a parent run."""

from dataclasses import replace
from typing import TYPE_CHECKING, Annotated, Any, Literal

from sheettools import report
from sheettools.commands import values
from sheettools.commands.command import OVERRIDES, SPECTRUM_FORM, THREADS, command, opened
from sheettools.commands.keywords import FileName, Input, Row, Value, Values, Within
from sheettools.errors import BadInput, require_positive

if TYPE_CHECKING:
    from sheettools.analysis.patch import LagrangianPatch
    from sheettools.files.load import LoadedSnapshot
    from sheettools.files.product import Destination

REACH = 3.0  # in R200c


@command("sheet-ic", SPECTRUM_FORM, THREADS, on_ranks=True)
def ic(
    *,
    n: int = 32,
    box: float = 10.0,
    wdm_mass: Value = None,
    wdm_fit: Literal["viel", "bode", "vogel"] = "viel",
    half_mode_mass: Value = None,
    warm_fraction: float | None = None,
    cutoff: Value = None,
    fuzzy_mass: Value = None,
    cutoff_table: Input = None,
    cutoff_columns: str | None = None,
    seed: int = 1,
    redshift: float = 49.0,
    omega_m: float = 0.3051,
    omega_b: float = 0.048,
    hubble: float = 0.676,
    w0: float = -1.0,
    wa: float = 0.0,
    radiation: bool = False,
    sigma8: float = 0.8154,
    ns: float = 0.961,
    spectrum: Input = None,
    keep_amplitude: bool = False,
    lpt: int = 2,
    fixed: bool = False,
    paired: bool = False,
    wave: Values = None,
    zoom: Value = None,
    levels: Annotated[int, Within(1)] | None = None,
    output: FileName = None,
    **shared: Any,
) -> "LoadedSnapshot | None":
    """Initial conditions: a lattice, displaced by a random field or by plane waves."""
    region = None if zoom is None else values.zoom(zoom)
    if levels and region is None:
        raise BadInput("--levels needs a region to refine: give --zoom X,Y,Z:WX,WY,WZ")
    from sheettools.cosmology.background import Cosmology, radiation_density
    from sheettools.files.product import Destination
    from sheettools.initial.generate import write_initial_conditions
    from sheettools.initial.linear import with_cutoff_table
    from sheettools.initial.settings import InitialSettings, Wave

    cosmology = Cosmology(omega_m, omega_b, hubble, sigma8, ns, w0, wa)
    settings = InitialSettings(
        n=n,
        box=box,
        cosmology=replace(cosmology, omega_r=radiation * radiation_density(hubble)),
        redshift=redshift,
        lpt=lpt,
        seed=seed,
        wdm_mass=None if wdm_mass is None else values.wdm_mass(wdm_mass),
        wdm_fit=wdm_fit,
        half_mode_mass=_mass("--half-mode-mass", half_mode_mass, "Msun/h", "3e8"),
        warm_fraction=warm_fraction,
        cutoff=None if cutoff is None else values.cutoff(cutoff),
        fuzzy_mass=_mass("--fuzzy-mass", fuzzy_mass, "eV", "1e-22"),
        cutoff_table=cutoff_table,
        cutoff_columns=cutoff_columns,
        spectrum=spectrum,
        keep_amplitude=keep_amplitude,
        fixed=fixed,
        paired=paired,
        **{name: shared[name] for name in SPECTRUM_FORM},
    )
    waves = tuple(Wave(*values.wave(text)) for text in wave or ())
    destination = Destination(output, inputs=shared["inputs"])
    settings = with_cutoff_table(settings)
    if region is None:
        write_initial_conditions(replace(settings, waves=waves), destination)
        return None
    from sheettools.evolve.planning.forecast import note_memory
    from sheettools.initial.zoom import Zoom

    planned = Zoom.of_box(settings, waves, *region, levels or 1)
    note_memory(planned.header)
    planned.write(destination)
    return None


def _mass(flag: str, text: str | None, unit: str, example: str) -> float | None:
    return None if text is None else values.quantity(flag, text, unit, example)


@command("sheet-zoom", SPECTRUM_FORM, THREADS, OVERRIDES, on_ranks=True)
def zoom(
    snapshot: Input = None,
    *,
    halo: Row | None = None,
    reach: float | None = None,
    centre: Value = None,
    radius: float | None = None,
    levels: Annotated[int, Within(0)] = 1,
    points: FileName = None,
    spectrum: Input = None,
    output: FileName = None,
    **shared: Any,
) -> "LoadedSnapshot | None":
    """The initial conditions of a zoom on a halo, or on a sphere, of a parent run."""
    _check(halo, reach, centre, radius)
    place = None if centre is None else values.triple("--centre", centre)
    import numpy as np

    from sheettools.analysis import patch as patches
    from sheettools.evolve.planning.forecast import note_memory
    from sheettools.files.inputs import Held
    from sheettools.initial import parent
    from sheettools.initial.zoom import Zoom, finest_side

    destination, listing = _destinations(output, points, shared["inputs"], shared["quiet"])
    with opened(snapshot, shared) as snap:
        if destination and not parent.is_recorded(snap):
            cause = f"{snap.name} does not record its random field, as runs from sheet-ic do"
            if "background" in snap.header.initial:
                cause = f"{snap.name} has left the background that its field was made for"
            if points is None or not (output is None or isinstance(output, Held)):
                raise BadInput(
                    f"{cause}: make the parent with sheet-ic and sheet-run, or give --points FILE "
                    "and no -o, and hand that patch to the code that made its initial conditions"
                )
            report.warn(f"{cause}: writing only --points")
            destination = None
        if destination:
            settings, base = parent.settings_of(snap)
            settings = replace(
                settings,
                n=finest_side(settings.n, levels),
                spectrum=spectrum,
                **{name: shared[name] for name in SPECTRUM_FORM},
            )
            power = parent.spectrum_of(snap.header, settings)
        if place and radius:
            patch = patches.of_sphere(snap, np.mod(place, snap.header.box), radius)
        else:
            patch = patches.of_halo(snap, halo or 1, reach or REACH)
    if destination:
        zoom = Zoom(settings, power, patch.hull(), base, levels, patch.target)
        note_memory(zoom.header)
        zoom.write(destination, snap.header.history)
    if listing:
        _write_points(patch, listing)
    return None


def _check(halo: int | None, reach: float | None, centre: str | None, radius: float | None) -> None:
    require_positive("--reach", reach)
    require_positive("--radius", radius)
    if (halo is None) == (centre is None):
        raise BadInput("say where to zoom, with either --halo I or --centre X,Y,Z --radius R")
    if halo is not None and radius is not None:
        raise BadInput("--radius goes with --centre: with --halo, give --reach, in units of R200c")
    if centre is not None and (radius is None or reach is not None):
        raise BadInput("--centre needs --radius, in Mpc/h, and takes no --reach")


def _destinations(
    output: str | None, points: str | None, inputs: list[str | None], quiet: bool
) -> tuple["Destination | None", "Destination | None"]:
    """Of the initial conditions, and of the points."""
    from sheettools.files.product import Destination
    from sheettools.files.standard_output import why_not_binary
    from sheettools.parallel import ranks

    if points is None:
        return Destination(output, inputs=inputs), None
    try:
        listing = Destination(None if points == "-" else points, table=True, inputs=inputs)
    except BadInput as error:
        raise BadInput(str(error).replace("another -o", "another --points")) from None
    use = ranks.on_first(lambda: why_not_binary(quiet)) if listing.path else "taken"
    if output is None and use:
        report.note(
            f"writing only --points, as standard output is {use}: give -o FILE"
            f"{' or -o -' if listing.path else ''} for initial conditions too"
        )
        return None, listing
    destination = Destination(output, inputs=inputs)
    if len({place.path and place.path.resolve() for place in (destination, listing)}) == 1:
        raise BadInput("-o and --points name the same file: give two")
    return destination, listing


def _write_points(patch: "LagrangianPatch", listing: "Destination") -> None:
    """x y z in boxes, with no title: MUSIC's reader takes none."""
    import numpy as np

    from sheettools.parallel import ranks

    def write() -> None:
        with listing.stream() as stream:
            np.savetxt(stream, np.round(patch.points, 9) % 1, "%.9f")

    ranks.on_first(write)
    report.note(
        "in MUSIC's [setup], set region = convex_hull (or ellipsoid) and region_point_file = "
        f"{listing.path or 'FILE'}; if the parent is a zoom that MUSIC shifted, also "
        'region_point_shift = I,J,K ("Domain shifted by" in its log) and region_point_levelmin = '
        "the parent's levelmin"
    )
