"""The cold linear spectrum from the optional package camb."""

from sheettools.cosmology.background import CMB_TEMPERATURE, Cosmology
from sheettools.cosmology.spectrum import PowerTable
from sheettools.errors import BadInput

LARGEST_K = 2000.0  # h/Mpc; camb's time grows faster than this


def camb_spectrum(cosmology: Cosmology, k_min: float, k_max: float) -> PowerTable:
    """Total matter at z = 0, with massless neutrinos, over at least this range in h/Mpc."""
    if k_max > LARGEST_K:
        raise BadInput(
            f"--spectrum camb reaches k = {LARGEST_K:g} h/Mpc, and the lattice needs {k_max:.4g}: "
            "give a table instead, or use a larger --box"
        )
    try:
        import camb
    except ImportError as error:
        raise BadInput("--spectrum camb needs the package camb: pip install camb") from error
    h = cosmology.hubble
    k_min, k_max = min(k_min, 1e-4), max(1.05 * k_max, 20.0)  # and all that σ8 needs
    dark_energy = {"w": cosmology.w0, "wa": cosmology.wa, "dark_energy_model": "ppf"}
    try:
        parameters = camb.set_params(
            H0=100 * h,
            ombh2=cosmology.omega_b * h**2,
            omch2=(cosmology.omega_m - cosmology.omega_b) * h**2,
            mnu=0,
            TCMB=CMB_TEMPERATURE,
            ns=cosmology.ns,
            **({} if (cosmology.w0, cosmology.wa) == (-1, 0) else dark_energy),
            WantCls=False,
        )
        parameters.set_matter_power(redshifts=[0.0], kmax=k_max * h, nonlinear=False)
        results = camb.get_results(parameters)
        k, _, power = results.get_matter_power_spectrum(minkh=k_min, maxkh=k_max, npoints=2000)
    except (camb.CAMBError, ValueError) as error:
        cause = " ".join(str(error).split())
        raise BadInput(f"camb cannot compute this cosmology ({cause}): check its flags") from error
    return PowerTable(f"camb {camb.__version__}", "total matter", k, power[0], has_amplitude=False)
