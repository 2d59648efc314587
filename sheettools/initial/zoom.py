"""A zoom's initial conditions: windows on the uniform boxes of one universe, each twice as fine."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from sheettools import report
from sheettools.cosmology.spectrum import Spectrum
from sheettools.errors import BadInput
from sheettools.files.product import Destination
from sheettools.files.snapshots.header import Header, Lattice, Particles
from sheettools.files.snapshots.writer import write_snapshot
from sheettools.initial import generate, region, window
from sheettools.initial.bands import RandomField, Waves
from sheettools.initial.linear import check_resolution, linear_spectrum
from sheettools.initial.region import Hull
from sheettools.initial.settings import LARGEST_SIDE, InitialSettings, Wave
from sheettools.parallel import ranks
from sheettools.parallel.boxes import Box
from sheettools.parallel.memory import require_memory

BYTES_A_SITE = 52  # of a level's window: its displacement, its velocity and the masks
EMPTY_PLANES = 2  # at each end of the finest level's window
TARGET, MOST_MARKERS = "zoom_target", 128  # in /Initial: IDs of some of the mass that it is for


def finest_side(parent: int, levels: int) -> int:
    most = (LARGEST_SIDE // parent).bit_length() - 1
    if not 0 <= levels <= most:
        raise BadInput(f"--levels must be at most {most} from a lattice of {parent}³, got {levels}")
    return parent << levels


class Zoom:
    """Making one lays out the levels, describes them, and refuses what cannot fit. Collective.

    The settings are those of the uniform box at the finest level, and `base` is the side of the
    coarsest. `levels` is the user's flag, which counts from the parent's finest lattice.
    `target` has the q, in boxes, of the mass that the zoom is made for.
    """

    def __init__(
        self,
        settings: InitialSettings,
        spectrum: Spectrum | None,
        hull: Hull,
        base: int,
        levels: int,
        target: np.ndarray | None = None,
    ) -> None:
        n, what = settings.n, f"this region at --levels {levels}"
        depth, working = (n // base).bit_length() - 1, ranks.rank() == 0
        if depth < 1:
            raise BadInput("--levels 0 would refine nothing: give 1 or more")
        sites = math.prod(min(side, n) for side in hull.bounds(n).shape)
        require_memory(working * BYTES_A_SITE * max(sites, base**3), what)
        self._settings, self._spectrum = settings, spectrum
        self._levels = region.level_cells(hull, base, depth)[::-1]
        self._field = RandomField(settings, spectrum) if spectrum else Waves(settings)
        lattices = [own.lattice for own in self._levels]
        self._bands = window.bands_of(lattices, self._field.reach, settings.lpt)
        self.header = generate.header_of(settings, spectrum)
        filled = tuple(level for own in self._levels[::-1] if (level := own.level).count)
        if len(filled) == 1:
            require_memory(generate.memory_a_rank(settings), what)
            report.note(f"the region fills the box, so this is a uniform box of {n}³")
            return
        sites = max(own.cells.mask.size for own in self._levels)
        require_memory(
            working * (window.memory(self._bands, settings.lpt) + BYTES_A_SITE * sites), what
        )
        record: dict[str, int | list[int]] = {"zoom_base": base}
        if target is not None:
            markers = target[:: -(-len(target) // MOST_MARKERS)]
            record[TARGET] = np.unique(filled[0].ids(np.rint(markers * n).astype(int))).tolist()
        self.header = replace(
            self.header,
            count=sum(level.count for level in filled),
            initial={**self.header.initial, **record},
            levels=filled,
        )
        _describe(self.header)
        if isinstance(self._field, RandomField):
            check_resolution(settings, self._field.spectrum, levels)
            generate.check_contrast(settings, self._field.contrast)

    @classmethod
    def of_box(
        cls,
        base: InitialSettings,
        waves: tuple[Wave, ...],
        centre: Sequence[float],
        widths: Sequence[float],
        levels: int,
    ) -> "Zoom":
        """Refine a Lagrangian box, given in Mpc/h. The waves need fit only the finest level."""
        settings, box = replace(base, n=finest_side(base.n, levels), waves=waves), base.box
        hull = Hull.of_box(np.mod(centre, box) / box, np.minimum(widths, box) / box)
        return cls(settings, None if waves else linear_spectrum(settings), hull, base.n, levels)

    def write(self, destination: Destination, history: Sequence[str] = ()) -> None:
        """Collective, though the first rank does all the work."""
        if not self.header.is_zoom:
            generate.write_box(self._settings, self._spectrum, destination, history)
            return
        header, lattice = replace(self.header, history=tuple(history)), self._levels[-1].lattice
        with report.progress() as advance:
            rows = self._rows(advance) if ranks.rank() == 0 else ()
            write_snapshot(destination, header, _padded(lattice), rows, precise=True)

    def _rows(self, advance: report.Advance) -> Iterator[tuple[int, Particles]]:
        """Coarsest first. A particle moves as the centre of its cell in its level's uniform box.

        The mean over the cell would weaken the long waves by (kh)²/24, and their tides with them.
        """
        field, last = self._field, self.header.count
        field = replace(field, advance=advance) if isinstance(field, RandomField) else field
        potentials = window.Potentials(self._settings, field)
        for own, band in itertools.zip_longest(self._levels, self._bands):
            if band:
                potentials.add(band)
            level, cells = own.level, own.cells
            row = last = last - level.count
            if not level.count:
                continue
            axes = [(index.ravel() + level.offset) / level.n for index in cells.box.indices()]
            displacement, velocity = potentials.motion(axes)
            for x, mask in enumerate(cells.mask):
                sites = np.insert(np.argwhere(mask), 0, x, axis=1) + cells.origin
                q = (sites + level.offset) * (self.header.box / level.n)
                yield row, Particles(q + displacement[x][mask], velocity[x][mask], level.ids(sites))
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
