"""From initial conditions to a halo's picture, with no file in between: python halo.py [N].

Writes halo.png. The halo's mass must be found again in the initial conditions.
"""

import sys

import sheettools as st

n = int(sys.argv[1]) if len(sys.argv) > 1 else 32
start = st.ic(n=n, box=10 * n / 32, wdm_mass="250eV", sigma8=1.2, seed=1)
final = st.run(start)

halo = st.select(final, halo=1)  # rows of tables count from 1
shells = st.table(st.profile(final, halo=1))
print(
    f"halo 1 has {halo.mass.sum():.3g} Msun/h, and Vcirc reaches {shells['Vcirc'].max():.0f} km/s"
)
st.plot([st.project(final, halo=1, pixels=8 * n), st.subhalos(final)]).savefig("halo.png")

patch = st.select(start, like=halo)
print(f"it started as {patch.count} particles, of {patch.mass.sum():.3g} Msun/h")
sys.exit(0 if abs(patch.mass.sum() - halo.mass.sum()) < start.particle_mass else "mass is missing")
