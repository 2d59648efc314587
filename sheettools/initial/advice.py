"""The cutoff in a snapshot's linear spectrum, and whether its lattice resolves it."""

from dataclasses import asdict
from typing import Any

from sheettools.cosmology.resolution import Advice, Scales
from sheettools.cosmology.spectrum import PowerTable, Spectrum
from sheettools.errors import BadInput
from sheettools.files.snapshots.reader import Snapshot
from sheettools.files.text.spectra import spectrum_in
from sheettools.files.text.tables import read_table
from sheettools.initial import parent


def cutoff_facts(
    snap: Snapshot, table: str | None, columns: str | None, units: str | None
) -> dict[str, Any] | None:
    """By this table, or else by the snapshot's own record. None if there is neither."""
    header, lattice = snap.header, snap.sheet_lattice or snap.lattice()
    if table is not None:
        read = spectrum_in(read_table(table), header.cosmology, columns, units)
        spectrum = Spectrum(header.cosmology, read)
    elif columns or units:
        raise BadInput("--spectrum-columns and --spectrum-units need --spectrum")
    elif header.linear_spectrum is None:
        return None
    else:
        try:
            spectrum = parent.recorded_spectrum(header, parent.settings_of(snap)[0])
        except BadInput:  # the table is there, but not how it was made
            spectrum = Spectrum(header.cosmology, PowerTable("", "", *header.linear_spectrum, True))
    n = lattice.n if lattice else max(1, round(header.filling ** (1 / 3)))
    advice = Advice(Scales.of(spectrum), n, header.box)
    remedies = advice.remedies() or (None, None, None)
    return {
        **asdict(advice.scales),
        "nyquist": advice.nyquist,
        "resolved": advice.resolved,
        **dict(zip(("least_n", "largest_box", "more_levels"), remedies, strict=True)),
        "advice": advice.text(0 if header.is_zoom else None),
    }
