"""Subhalo catalogues that are made up, from lists of members."""

from dataclasses import fields

import h5py
import numpy as np

from sheettools.cosmology.background import Cosmology
from sheettools.files.kinds import subhalos

PARTICLE_MASS, BOX = 1e9, 20.0


def catalogue(members, a=1.0, host=None, **changes):
    """`members`: the IDs of each subhalo, the most bound first. They lie on a line, far apart."""
    count, bound = len(members), np.array([len(ids) for ids in members], int)
    host = np.array(host or range(1, count + 1), int)
    values = {field.name: np.ones(count) for field in fields(subhalos.Subhalos)}
    values |= dict.fromkeys(["velocity", "angular_momentum"], np.ones((count, 3)))
    values |= {
        "bound": bound,
        "mass": bound * PARTICLE_MASS,
        "m200c": bound * PARTICLE_MASS,
        "vmax": 10 * np.cbrt(bound),
        "centre": np.outer(np.linspace(0, BOX, count, endpoint=False), [1, 1, 1]),
        "r200c": np.full(count, 1e-3),
        "host": host,
        "rank": np.array([(host[:i] == host[i]).sum() for i in range(count)], int),
        "contamination": np.zeros(count),
        "member_ids": np.array([i for ids in members for i in ids], np.uint64),
        "member_places": np.zeros((bound.sum(), 3), np.float16),
        "box": BOX,
        "a": a,
        "particle_mass": PARTICLE_MASS,
        "volume": BOX**3,
        "min_members": 20,
        "with_false": False,
        "run": "one",
        "cosmology": Cosmology(),
        "linear_spectrum": None,
        "given_spectrum": None,
        "initial": {"seed": 1},
        "settings": {},
        "history": (),
        "made_of": "",
        "remarks": (),
        "log": {},
        "is_part": False,
        "weighs_neighbours": True,
        "number": None,
    }
    return subhalos.Subhalos(**values | changes)


def save(path, content):
    with h5py.File(path, "w") as file:
        content.write(file)
