"""The density and the flow of a snapshot: its spectrum, its classes, maps and streams."""

import math
from contextlib import ExitStack
from typing import TYPE_CHECKING, Annotated, Any, Literal

from sheettools import report
from sheettools.commands import values
from sheettools.commands.command import MEMORY, OVERRIDES, THREADS, command, made_of, opened
from sheettools.commands.keywords import Density, Input, Places, Row, Value, Within
from sheettools.commands.objects import require_one
from sheettools.errors import BadInput

if TYPE_CHECKING:
    from sheettools.files.kinds.map import Map
    from sheettools.files.kinds.morphology import Morphology
    from sheettools.files.kinds.power import Power
    from sheettools.files.kinds.streams import Streams

SAMPLES, MOST_SAMPLES = 2000, 10**7  # on a line

MapField = Literal[
    "density",
    "streams",
    "velocity",
    "dispersion",
    "divergence",
    "curl",
    "stream-density",
    "stream-density-fd",
    "class",
    "caustics",
    "level",
    "angle1",
    "angle2",
    "angle3",
    "max-angle1",
    "max-angle2",
    "max-angle3",
    "release-time",
    "release-error",
]


@command("sheet-power", THREADS, OVERRIDES, table=True, on_ranks=True)
def power(
    snapshot: Input = None,
    *,
    field: Literal["density", "divergence"] = "density",
    mesh: int | None = None,
    density: Density = "auto",
    cross: Input = None,
    subtract_shot_noise: bool = False,
    **shared: Any,
) -> "Power":
    """The power spectrum of a snapshot, or its cross spectrum with another."""
    from sheettools.analysis.power import PowerSettings, measure

    settings = PowerSettings(mesh, density, subtract_shot_noise, field)
    with ExitStack() as stack:
        snaps = [stack.enter_context(opened(name, shared)) for name in shared["inputs"]]
        spectrum = measure(snaps, settings)
    history = [line for snap in snaps for line in snap.header.history]
    return made_of(snaps[0], spectrum).made_from(" and ".join(snap.name for snap in snaps), history)


@command("sheet-classify", THREADS, OVERRIDES, table=True)
def classify(
    snapshot: Input = None,
    *,
    source: Literal["gde", "fd"] | None = None,
    angles: Literal["polar", "svd"] | None = None,
    threshold: float = math.pi / 4,
    convergence: bool = False,
    **shared: Any,
) -> "Morphology":
    """Each tracer's class. `convergence` insists on what `convergence_table` needs."""
    from sheettools.analysis import morphology

    settings = morphology.ClassifySettings(source, angles, threshold, convergence)
    with opened(snapshot, shared) as snap:
        return made_of(snap, morphology.classify(snap, settings))


@command("sheet-project", MEMORY, THREADS, OVERRIDES)
def project(
    snapshot: Input = None,
    *,
    field: MapField = "density",
    pixels: int | None = None,
    axis: Literal["x", "y", "z"] = "z",
    centre: Value = None,
    halo: Row | None = None,
    subhalo: Row | None = None,
    catalogue: Input = None,
    width: float | None = None,
    depth: float | None = None,
    only: Literal["void", "pancake", "filament", "halo", "released", "sheet"] | None = None,
    grid: int | None = None,
    density: Density = "auto",
    **shared: Any,
) -> "Map":
    """A projection, a slice or a 3-D grid: of the box, about `centre`, or about an object."""
    require_one(catalogue, needed=False, halo=halo, subhalo=subhalo, centre=centre)
    from sheettools.analysis.maps.make import make_map
    from sheettools.analysis.maps.settings import MapSettings
    from sheettools.files.kinds.map import LAGRANGIAN_UNITS

    middle = None if centre is None else values.triple("--centre", centre)
    settings = MapSettings(field, pixels, axis, middle, width, depth, only, grid, density)
    with opened(snapshot, shared) as snap:
        if halo or subhalo:
            from sheettools.analysis.halos.objects import named_object, region_of

            named = named_object(snap, halo, subhalo, catalogue)
            settings = settings.around(region_of(snap, named, field in LAGRANGIAN_UNITS, width))
        return made_of(snap, make_map(snap, settings))


@command("sheet-streams", THREADS, OVERRIDES, table=True)
def streams(
    snapshot: Input = None,
    *,
    points: Places = None,
    line: Value = None,
    samples: Annotated[int, Within(2, MOST_SAMPLES)] | None = None,
    **shared: Any,
) -> "Streams":
    """Every stream of the sheet at some points, or along a line between two."""
    if (points is None) == (line is None):
        raise BadInput("say where to look: give either --points TABLE or --line X,Y,Z:X,Y,Z")
    if samples and line is None:
        raise BadInput("--samples counts the points of a --line: drop it")
    ends = None if line is None else values.line(line)
    import numpy as np

    from sheettools.analysis.maps.points import streams_at
    from sheettools.files.text.points import points_in
    from sheettools.files.text.tables import read_table

    listed = None if points is None else points_in(read_table(points))
    with opened(snapshot, shared) as snap:
        if ends:
            places = np.linspace(*ends, samples or SAMPLES)
        elif listed:
            places = listed.comoving(snap.header.box, snap.header.cosmology.hubble, snap.header.a)
        result = streams_at(snap, places)
    for text in result.shortfall():
        report.note(text)
    return made_of(snap, result)
