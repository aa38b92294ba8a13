"""Fit a power law to the target of a data store from `modelana export`, with gammapy.

python scripts/fit_spectrum.py DL3_DIR
"""

import sys

import astropy.units as u
from astropy.coordinates import SkyCoord
from gammapy.data import DataStore
from gammapy.datasets import Datasets, SpectrumDataset
from gammapy.makers import ReflectedRegionsBackgroundMaker, SpectrumDatasetMaker, WobbleRegionsFinder
from gammapy.maps import MapAxis, RegionGeom
from gammapy.modeling import Fit
from gammapy.modeling.models import PowerLawSpectralModel, SkyModel
from regions import PointSkyRegion


def fit_power_law(folder: str) -> PowerLawSpectralModel:
    """A joint fit of all runs, from 0.3 to 20 TeV."""
    store = DataStore.from_dir(folder)
    target = SkyCoord(store.obs_table["RA_OBJ"][0], store.obs_table["DEC_OBJ"][0], unit="deg")
    # A point, because the radius of the on region comes with the responses, as RAD_MAX.
    geom = RegionGeom.create(PointSkyRegion(target), axes=[MapAxis.from_energy_bounds(0.3, 20, 12, unit="TeV")])
    true_energy = MapAxis.from_energy_bounds(0.05, 50, 90, unit="TeV", name="energy_true")
    empty = SpectrumDataset.create(geom, energy_axis_true=true_energy)
    maker = SpectrumDatasetMaker(selection=["counts", "exposure", "edisp"], containment_correction=False)
    background = ReflectedRegionsBackgroundMaker(region_finder=WobbleRegionsFinder(n_off_regions=5))

    datasets = Datasets()
    for observation in store.get_observations(required_irf="point-like"):
        dataset = maker.run(empty.copy(name=str(observation.obs_id)), observation)
        datasets.append(background.run(dataset, observation))

    spectrum = PowerLawSpectralModel(index=2.0, amplitude="1e-11 cm-2 s-1 TeV-1", reference=1 * u.TeV)
    datasets.models = [SkyModel(spectral_model=spectrum, name="target")]
    if not Fit().run(datasets).success:
        raise SystemExit("the fit did not converge")
    return spectrum


if __name__ == "__main__":
    if len(sys.argv) != 2:
        raise SystemExit(__doc__)
    result = fit_power_law(sys.argv[1])
    print(f"flux at 1 TeV: {result.amplitude.value:.3g} +/- {result.amplitude.error:.2g} per cm2 s TeV")
    print(f"index: {result.index.value:.3f} +/- {result.index.error:.3f}")
