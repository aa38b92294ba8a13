"""Fit a power law from 0.3 to 20 TeV to the target of a data store from `modelana export`, as `modelana flux` does.

python scripts/fit_spectrum.py DL3_DIR
"""

import sys
import tempfile

from gammapy.modeling.models import PowerLawSpectralModel

import modelana


def fit_power_law(folder: str) -> PowerLawSpectralModel:
    with tempfile.TemporaryDirectory() as out:
        found = modelana.flux(modelana.load_config(out=out), folder, energy_min=0.3, energy_max=20).spectra[0]
    if found["status"] != "fitted":
        raise SystemExit(f"no power law could be fitted ({found['status']})")
    spectrum = PowerLawSpectralModel(index=found["index"], amplitude=found["amplitude"], reference=found["e_ref"])
    spectrum.index.error = found["index_err"]
    spectrum.amplitude.error = found["amplitude_err"]
    return spectrum


if __name__ == "__main__":
    if len(sys.argv) != 2:
        raise SystemExit(__doc__)
    result = fit_power_law(sys.argv[1])
    print(f"flux at 1 TeV: {result.amplitude.value:.3g} +/- {result.amplitude.error:.2g} per cm2 s TeV")
    print(f"index: {result.index.value:.3f} +/- {result.index.error:.3f}")
