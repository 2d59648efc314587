"""Other codes' snapshots come out in our units, whatever way they were stored."""

import json
from contextlib import closing
from dataclasses import replace

import h5py
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sheettools.errors import BadInput
from sheettools.files.snapshots.gadget_binary import BinaryPart
from sheettools.files.snapshots.overrides import LengthUnit, Overrides, VelocityConvention
from sheettools.files.snapshots.reader import Lattice, open_snapshot
from sheettools.parallel.boxes import Box
from tests.commands import DATA
from tests.files import foreign
from tests.files.foreign import write_binary, write_hdf5

SAMPLES = json.loads((DATA / "ic_formats" / "index.json").read_text())["samples"]
LOAD = foreign.lattice()

loads = st.builds(
    foreign.lattice,
    n=st.sampled_from([6, 7, 10]),
    box=st.sampled_from([0.5, 30.0, 1000.0]),
    a=st.sampled_from([0.005, 0.02, 0.25]),
    omega_m=st.sampled_from([0.25, 0.31, 1.0]),
    hubble=st.sampled_from([0.5, 0.68, 0.9]),
    offset=st.sampled_from([0.0, 0.5]),
    first=st.sampled_from([0, 1, 4096]),
)


def rms(vectors):
    return np.sqrt(np.mean(np.sum(vectors**2, axis=-1)))


def check(name, load, overrides=None):
    """The file gives back `load`, a lattice in order. Returns what was concluded."""
    n = round(len(load.ids) ** (1 / 3))
    with open_snapshot(name, overrides) as snap:
        assert snap.header.box == pytest.approx(load.box, rel=1e-6)
        assert snap.header.a == pytest.approx(load.a, rel=1e-12)
        assert snap.header.particle_mass == pytest.approx(load.mass * 1e10, rel=1e-5)
        assert snap.lattice() == Lattice(n, round(load.q[0, 0] * n / load.box, 3))
        displacement, velocity = snap.lattice_block([Box.whole(n)])
        assert displacement.reshape(-1, 3) == pytest.approx(load.displacement, abs=2e-6 * load.box)
        assert velocity.reshape(-1, 3) == pytest.approx(load.velocity, rel=1e-5)
        return snap.findings


@pytest.mark.parametrize("sample", SAMPLES, ids=lambda sample: sample["file"])
def test_real_programs_files(sample):
    with open_snapshot(DATA / "ic_formats" / sample["files"][-1]) as snap:
        displacement, velocity = snap.lattice_block([Box.whole(sample["n_side"])])
        snap.require_runnable()
    assert rms(displacement) == pytest.approx(sample["rms_displacement_mpc_h"], rel=1e-5)
    assert rms(velocity) == pytest.approx(sample["rms_peculiar_velocity_km_s"], rel=1e-5)
    assert snap.header.particle_mass == pytest.approx(sample["particle_mass_msun_h"], rel=3e-4)
    assert snap.lattice().offset == sample["lattice_offset_cells"]
    assert snap.survey.first_id == sample["first_id"]
    assert snap.findings.conclusions["length_unit"].value == sample["length_unit"]
    assert snap.findings.conclusions["velocities"].value.split()[0] == sample["velocity_convention"]
    assert bool(snap.findings.warnings) == (sample.get("header_bytes") == 192)


@settings(max_examples=60)
@given(
    loads,
    st.fixed_dictionaries(
        {
            "unit": st.sampled_from(["Mpc/h", "kpc/h"]),
            "parts": st.integers(1, 3),
            "form": st.integers(1, 2),
            "order": st.sampled_from("<>"),
            "real": st.sampled_from([4, 8]),
            "integer": st.sampled_from([4, 6, 8]),
            "types": st.sampled_from([None, 2, 6]),
            "mass_block": st.booleans(),
        }
    ),
    st.booleans(),
)
def test_binary_files(tmp_path_factory, load, layout, shuffle):
    path = tmp_path_factory.mktemp("binary") / "ic.dat"
    findings = check(write_binary(path, load.shuffled() if shuffle else load, **layout), load)
    assert len(findings.warnings) == (2 if layout["types"] else 0)  # for Omega_m and h


@settings(max_examples=60)
@given(
    loads,
    st.sampled_from(["gadget", "gadget4", "arepo", "swift"]),
    st.sampled_from(["Mpc/h", "kpc/h", "Mpc", "kpc"]),
    st.integers(1, 3),
    st.sampled_from(["f4", "f8", ">f8"]),
)
def test_hdf5_files(tmp_path_factory, load, code, unit, parts, real):
    path = tmp_path_factory.mktemp("hdf5") / "ic.hdf5"
    findings = check(write_hdf5(path, load, unit, parts=parts, code=code, real=real), load)
    assert findings.conclusions["length_unit"].value == unit
    assert not findings.obstacles


def test_a_set_by_any_of_its_names(tmp_path):
    write_hdf5(tmp_path / "ic.hdf5", LOAD, parts=3)
    for name in ("ic", "ic.hdf5", "ic.0.hdf5", "ic.1.hdf5", "."):
        check(tmp_path / name, LOAD)
    for index in range(3):  # as older versions of monofonIC name them
        (tmp_path / f"ic.{index}.hdf5").rename(tmp_path / f"old.hdf5.{index}")
    write_binary(tmp_path / "binary", LOAD, parts=12)
    for name in ("old.hdf5", "old.hdf5.2", "binary", "binary.10"):
        check(tmp_path / name, LOAD)


@pytest.mark.parametrize("write", [write_binary, write_hdf5])
def test_parts_without_particles(tmp_path, write):
    load = foreign.lattice(2, amplitude=0.0)
    check(write(tmp_path / "ic.hdf5", load, parts=10), load)


def test_blocks_past_four_gigabytes(tmp_path):
    count, path = 720**3, write_binary(tmp_path / "ic", LOAD)
    with path.open("r+b") as stream:  # a sparse file: only the last value of each block is written
        stream.seek(8)
        stream.write(np.uint32(count).tobytes())
        stream.seek(264)
        for size, last in ((12, np.float32(1)), (12, np.float32(2)), (8, np.uint64(2**40))):
            marker = np.uint32(count * size % 2**32).tobytes()
            stream.write(marker)
            stream.seek(count * size - last.nbytes, 1)
            stream.write(last.tobytes() + marker)
    with closing(BinaryPart(path, "ic")) as part:
        ends = [part.read(field, 1, count - 1, count) for field in ("position", "velocity", "ids")]
    path.unlink()
    assert [end.ravel()[-1] for end in ends] == [1, 2, 2**40]


@pytest.mark.parametrize("power", [0, -1, 1])
@pytest.mark.parametrize("load", [LOAD, foreign.glass()], ids=["lattice", "glass"])
def test_the_growing_mode_reveals_another_velocity_convention(tmp_path, load, power):
    with open_snapshot(write_hdf5(tmp_path / "ic.hdf5", load, power=power)) as snap:
        assert snap.particles().velocity == pytest.approx(load.velocity, rel=1e-6)
        assert "--velocity-convention" in snap.findings.warnings[0]


def test_thermal_velocities_do_not_disturb_the_check(tmp_path):
    load = foreign.lattice(16)
    noise = np.random.default_rng(3).normal(0, load.velocity.std(), load.velocity.shape)
    load = replace(load, velocity=load.velocity + noise)
    assert not check(write_hdf5(tmp_path / "ic.hdf5", load), load).warnings
    assert check(write_hdf5(tmp_path / "ic.hdf5", load, power=0), load).warnings


def test_velocities_that_fit_no_convention_cannot_be_run_without_a_flag(tmp_path):
    name = write_binary(tmp_path / "ic", replace(LOAD, velocity=1000 * LOAD.velocity), power=0)
    with open_snapshot(name) as snap, pytest.raises(BadInput, match="--velocity-unit"):
        snap.require_runnable()
    overrides = Overrides(velocity_convention=VelocityConvention.PECULIAR, velocity_unit=1e-3)
    assert not check(name, LOAD, overrides).obstacles


@pytest.mark.parametrize(
    ("changes", "flag", "overrides"),
    [
        ({"MassTable": [0.0] * 6}, "--length-unit", Overrides(LengthUnit.KPC_H)),
        ({"MassTable": [0, LOAD.mass * 1e10]}, "--length-unit", Overrides(LengthUnit.KPC_H)),
        ({"UnitLength_in_cm": foreign.MPC}, "--length-unit", Overrides(LengthUnit.KPC_H)),
        ({"Redshift": 0.0}, "--scale-factor", Overrides(scale_factor=LOAD.a)),
        ({"Omega0": 27.0}, "--omega-m", Overrides(omega_m=LOAD.omega_m)),
        ({"HubbleParam": np.nan}, "--hubble", Overrides(hubble=LOAD.hubble)),
    ],
)
def test_an_ambiguous_file_names_the_flag_that_settles_it(tmp_path, changes, flag, overrides):
    name = write_hdf5(tmp_path / "ic.hdf5", LOAD, "kpc/h", **changes)
    with pytest.raises(BadInput, match=flag):
        check(name, LOAD)
    check(name, LOAD, overrides)


@pytest.mark.parametrize(
    ("changes", "warns"),
    [
        ({"MassTable": [0, LOAD.mass * 0.84]}, True),  # the baryons are left out
        ({"Omega0": None, "OmegaLambda": None}, True),
        ({"Omega0": 0.0, "OmegaLambda": 0.0, "HubbleParam": 0.0}, True),
        ({"HubbleParam": 71.0}, False),
        ({"Time": 0.0}, False),
        ({"Redshift": None}, False),
        ({"NumPart_Total": None, "NumFilesPerSnapshot": None}, False),
    ],
)
def test_headers_with_gaps(tmp_path, changes, warns):
    findings = check(write_hdf5(tmp_path / "ic.hdf5", LOAD, "kpc/h", **changes), LOAD)
    assert bool(findings.warnings) == warns and not findings.obstacles


PARSEC, SUN, H = foreign.MPC / 1e6, 1.989e33, LOAD.hubble
GIZMO = {"UnitLength_In_CGS": PARSEC / H, "UnitMass_In_CGS": SUN / H, "UnitVelocity_In_CGS": 1e7}
GADGET = {"UnitLength_in_cm": PARSEC, "UnitMass_in_g": SUN, "UnitVelocity_in_cm_per_s": 1e7}
SPELT = {
    "GIZMO": {"Header": GIZMO | {"GIZMO_version": 2022}},
    "GIZMO, unsigned": {"Header": GIZMO},
    "as text": {"RuntimePars": {key: str(value) for key, value in GADGET.items()}},
    "by time": {"Units": GADGET | {"UnitVelocity_in_cm_per_s": 0, "UnitTime_in_s": PARSEC / 1e7}},
    **{
        unit: {
            f"PartType1/{key}": {unit: size, power: -(key != "Velocities")}
            for key, size in {"Coordinates": PARSEC, "Masses": SUN, "Velocities": 1e7}.items()
        }
        for unit, power in [("to_cgs", "h_scaling"), ("CGSConversionFactor", "h-scale-exponent")]
    },
}


@pytest.mark.parametrize("spelling", SPELT)
def test_units_in_any_spelling(tmp_path, spelling):
    """They are pc/h, Msun/h and 100 km/s."""
    name = write_hdf5(tmp_path / "ic.hdf5", LOAD, BoxSize=1e6 * LOAD.box, MassTable=[0.0] * 6)
    with h5py.File(name, "r+") as file:
        file["PartType1/Coordinates"][:] *= 1e6
        file["PartType1/Velocities"][:] /= 100
        file["PartType1/Masses"] = np.full(len(LOAD.ids), 1e10 * LOAD.mass)
        for path, values in SPELT[spelling].items():
            (file[path] if path in file else file.create_group(path)).attrs.update(values)
    found = check(name, LOAD)
    assert not found.warnings and not found.obstacles


def test_gadget4_with_h_in_its_hubble_parameter(tmp_path):
    name = write_hdf5(tmp_path / "ic.hdf5", LOAD, "Mpc", code="gadget4")
    with h5py.File(name, "r+") as file:
        file["Parameters"].attrs.update(Hubble=100 * LOAD.hubble, HubbleParam=1.0)
    assert check(name, LOAD).conclusions["hubble"].value == str(LOAD.hubble)


@pytest.mark.parametrize("order", [(2, 1, 0), (1, 2, 0), (0, 2, 1)])
def test_ids_in_any_order_of_axes(tmp_path, order):
    ids = LOAD.ids.reshape(8, 8, 8).transpose(order).ravel()
    load = replace(LOAD, ids=ids)
    for stored in (load, load.rows(np.argsort(ids))):
        assert (
            "ID = 1"
            in check(write_hdf5(tmp_path / "ic.hdf5", stored), LOAD).conclusions["lattice"].reason
        )


def tile_by_tile(n, tile):
    tiles = np.arange(n**3).reshape((n // tile,) * 3 + (tile,) * 3)
    return tiles.transpose(0, 3, 1, 4, 2, 5).ravel()


@pytest.mark.parametrize("power", [-0.5, 0])
@pytest.mark.parametrize(
    "ids",
    [
        tile_by_tile(16, 8),
        tile_by_tile(16, 2),
        np.random.default_rng(4).permutation(16**3),
        2**40 + 7 * np.arange(16**3),
        np.r_[4000, 1:4000, 0, 4001:4096],
    ],
    ids=["large tiles", "small tiles", "random", "sparse", "one swap"],
)
def test_a_lattice_is_found_without_the_ids(tmp_path, ids, power):
    load = foreign.lattice(16, offset=0.5, amplitude=0.3)
    assert np.abs(load.displacement).max() > load.box / 32  # so the nearest site is not enough
    check(write_hdf5(tmp_path / "ic.hdf5", replace(load, ids=ids), power=power), load)


def test_a_box_centred_on_the_origin(tmp_path):
    with open_snapshot(write_hdf5(tmp_path / "ic.hdf5", replace(LOAD, q=LOAD.q - 12.5))) as snap:
        displacement, _ = snap.lattice_block([Box.whole(8)])
    expected = np.roll(LOAD.displacement.reshape(8, 8, 8, 3), 4, axis=(0, 1, 2))
    assert snap.lattice() == Lattice(8, 0.0)
    assert displacement == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize(
    "load",
    [
        foreign.glass(),
        foreign.glass(jitter=0.25),
        foreign.glass().shuffled().rows(slice(1000)),
        LOAD.rows(slice(500)),
        replace(LOAD, q=np.random.default_rng(6).uniform(0, LOAD.box, (512, 3))),
    ],
    ids=["glass", "mild glass", "sparse glass", "no cube", "random"],
)
def test_other_loads_open_but_have_no_lattice(tmp_path, load):
    with open_snapshot(write_hdf5(tmp_path / "ic.hdf5", load)) as snap:
        assert snap.lattice() is None and not snap.findings.warnings
        assert snap.particles().velocity == pytest.approx(load.velocity, rel=1e-6)


@pytest.mark.parametrize("shuffle", [False, True])
def test_a_block_may_wrap(tmp_path, shuffle):
    name = write_binary(tmp_path / "ic", LOAD.shuffled() if shuffle else LOAD, parts=3)
    box = Box((-1, 3, 6), (9, 5, 11))
    with open_snapshot(name) as snap:
        _, velocity = snap.lattice_block([box])
    expected = LOAD.velocity.reshape(8, 8, 8, 3)[tuple(i % 8 for i in box.indices())]
    assert velocity == pytest.approx(expected, rel=1e-6)
