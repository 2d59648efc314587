"""A zoom's initial conditions: windows on the uniform boxes of one universe, each twice as fine."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from sheettools import report
from sheettools.cosmology.spectrum import Spectrum
from sheettools.errors import BadInput
from sheettools.files.product import Destination
from sheettools.files.snapshots.header import Header, Lattice, Particles
from sheettools.files.snapshots.writer import write_snapshot
from sheettools.initial import generate, region, window
from sheettools.initial.bands import RandomField, Waves
from sheettools.initial.linear import linear_spectrum, resolves_cutoff
from sheettools.initial.region import Hull, Layer
from sheettools.initial.settings import LARGEST_SIDE, InitialSettings, Wave
from sheettools.parallel import ranks
from sheettools.parallel.boxes import Box
from sheettools.parallel.memory import require_memory

BYTES_A_SITE = 52  # of a level's window: its displacement, its velocity and the masks
EMPTY_PLANES = 2  # at each end of the finest level's window


@dataclass(frozen=True)
class Zoom:
    hull: Hull
    base: int  # the side of the coarsest lattice
    levels: int  # as the user counts them, from the parent's finest lattice


def finest_side(parent: int, levels: int) -> int:
    most = (LARGEST_SIDE // max(parent, 1)).bit_length() - 1
    if not 0 <= levels <= most:
        raise BadInput(f"--levels must be at most {most} from a lattice of {parent}³, got {levels}")
    return parent << levels


def write_box_zoom(
    base: InitialSettings,
    waves: tuple[Wave, ...],
    centre: Sequence[float],
    widths: Sequence[float],
    levels: int,
    destination: Destination,
) -> Header:
    """Refine a Lagrangian box, given in Mpc/h. The waves need fit only the finest level."""
    settings = replace(base, n=finest_side(base.n, levels), waves=waves)
    hull = Hull.of_box(np.mod(centre, base.box) / base.box, np.minimum(widths, base.box) / base.box)
    spectrum = None if waves else linear_spectrum(settings)
    return write_zoom(settings, spectrum, Zoom(hull, base.n, levels), destination)


def write_zoom(
    settings: InitialSettings,
    spectrum: Spectrum | None,
    zoom: Zoom,
    destination: Destination,
    history: Sequence[str] = (),
) -> Header:
    """The settings are those of the uniform box at the finest level. Collective; rank 0 works."""
    n, what = settings.n, f"a zoom of this region at --levels {zoom.levels}"
    depth, working = (n // zoom.base).bit_length() - 1, ranks.rank() == 0
    if depth < 1:
        raise BadInput("--levels 0 would refine nothing: give 1 or more")
    sites = math.prod(min(side, n) for side in zoom.hull.bounds(n).shape)
    require_memory(working * BYTES_A_SITE * max(sites, zoom.base**3), what)
    layers = region.layers(zoom.hull, zoom.base, depth)
    field = RandomField(settings, spectrum) if spectrum else Waves(settings)
    bands = window.bands_of([layer.lattice for layer in layers[::-1]], field.reach)
    sites = max(layer.cells.mask.size for layer in layers)
    require_memory(working * (window.memory(bands) + BYTES_A_SITE * sites), what)

    header = generate.header_of(settings, spectrum)
    levels = tuple(level for layer in layers if (level := layer.level).count)
    if len(levels) == 1:
        require_memory(generate.memory_a_rank(settings), what)
        report.note(f"the region fills the box, so this is a uniform box of {n}³")
        return generate.write_box(settings, spectrum, destination, history)
    header = replace(
        header,
        count=sum(level.count for level in levels),
        history=tuple(history),
        initial={**header.initial, "zoom_base": zoom.base},
        levels=levels,
    )
    _describe(header)
    if isinstance(field, RandomField):
        _describe_cutoff(settings, field.spectrum, zoom.levels)
        generate.check_contrast(settings, field.contrast)
    pieces = _pieces(window.Potentials(settings, field), bands, layers, header) if working else ()
    write_snapshot(destination, header, _padded(layers[0].lattice), pieces, precise=True)
    return header


def _pieces(
    potentials: window.Potentials, bands: list[window.Band], layers: list[Layer], header: Header
) -> Iterator[tuple[int, Particles]]:
    """Coarsest first. A particle moves as the centre of its cell in its level's uniform box."""
    last = header.count
    with report.progress() as advance:
        for layer, band in itertools.zip_longest(layers[::-1], bands):
            level, cells = layer.level, layer.cells
            advance(1 - last / header.count, f"level of {level.n}³")
            if band:
                potentials.add(band)
            row = last = last - level.count
            if not level.count:
                continue
            axes = [(index.ravel() + level.offset) / level.n for index in cells.box.indices()]
            displacement, velocity = potentials.motion(axes)
            for x, mask in enumerate(cells.mask):
                sites = np.insert(np.argwhere(mask), 0, x, axis=1) + cells.origin
                position = (sites + level.offset) * (header.box / level.n) + displacement[x][mask]
                yield row, Particles(position, velocity[x][mask], level.ids(sites))
                row += len(sites)
            del displacement, velocity


def _padded(lattice: Lattice) -> Lattice:
    spans = []
    for first, side in zip(lattice.origin, lattice.shape, strict=True):
        start, length = (first - EMPTY_PLANES) % lattice.n, side + 2 * EMPTY_PLANES
        spans.append((start, start + length) if length < lattice.n else (0, lattice.n))
    return replace(lattice, window=Box(*zip(*spans, strict=True)))


def _describe(header: Header) -> None:
    finest, *coarser = header.levels
    report.note(
        f"{header.count:,} particles in {header.box:g} Mpc/h at z = {header.redshift:g}: "
        f"{finest.count:,} of {header.particle_mass:.4g} Msun/h (an effective {finest.n}³, "
        f"{100 * finest.count / finest.n**3:.3g}% of the box), and coarser "
        + ", ".join(f"{level.count:,} of {level.n}³" for level in coarser)
    )


def _describe_cutoff(settings: InitialSettings, spectrum: Spectrum, levels: int) -> None:
    deeper = range((LARGEST_SIDE // settings.n).bit_length())
    more = next((i for i in deeper if resolves_cutoff(spectrum, settings.nyquist * 2**i)), None)
    scales = f"Nyquist {settings.nyquist:.3g} h/Mpc"
    scales += f", half mode {spectrum.cutoff.half_mode:.3g}" if spectrum.cutoff else ""
    nbody = "run with --scheme nbody --force points"
    if more == 0:
        report.note(f"the finest level resolves the cutoff ({scales})")
    elif more is None:
        report.warn(f"no level resolves a cutoff in this cold spectrum: {nbody}")
    else:
        report.warn(
            f"the finest level does not resolve the cutoff ({scales}), so the sheet is not smooth "
            f"between tracers: use --levels {levels + more}, or {nbody}"
        )
