from pathlib import Path

from modelcli.science.irf_file import read_irf


def test_format_version_1_is_still_read():
    found = read_irf(Path(__file__).parent / "data" / "irf.v1.fits.gz")
    assert (found.header.format_version, found.header.settings["instrument"]) == (1, "hess1")
    assert [str(coverage) for coverage in found.coverages] == ["zenith 20.0 deg, offset 0.50 deg, 0.05 to 50 TeV"]
    assert [[hdu.name for hdu in hdus] for hdus in found.sets] == [["AEFF", "EDISP", "BKG"]]
