import numpy as np
import pytest

from modelcli.errors import InputError
from modelcli.instrument.curves import OPAQUE, read_absorption, read_atmosphere, read_efficiency, rebase_absorption
from modelcli.instrument.description import Absorption, Atmosphere
from modelcli.instrument.spec import BUILT_IN_FOLDER

EFFICIENCY = "wavelength_nm,qe,mirror\n300,0.2,0.5\n400.5,0.3,0.8\n600,0.1,0.9\n"


def write(tmp_path, text, encoding="utf-8"):
    path = tmp_path / "table.csv"
    path.write_bytes(text.encode(encoding))
    return path


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (EFFICIENCY, "utf-8-sig"),
        (EFFICIENCY.replace(",", "\t").replace("\n", "\r\n"), "utf-16"),
        (EFFICIENCY.replace(",", ";").replace(".", ","), "utf-8"),
        (EFFICIENCY.replace(",", "  "), "utf-8"),
        ("Measured at 20 °C, lab 2,,\n,,\n" + EFFICIENCY + ",,\nSource: our lab,,\n", "cp1252"),
        (EFFICIENCY.replace("mirror", "mirror,remarks\nnm,-,-,").replace("0.8", "0.8,checked"), "utf-8"),
        ("sep=,\n" + EFFICIENCY, "utf-8"),
        ("# " + EFFICIENCY, "utf-8"),
        ("# no header\n300 0.1\n400.5 0.24  # peak\n600 9e-2\n", "utf-8"),
        (",Wavelength (nm),QE (%),mirror\n0,600,10,90%\n1,400.5,30,80%\n2,300,20,50%\n", "utf-8"),
        (',,\n,wvl,all\n,300,"0,1"\n,"400,5","0,24"\n,600,"0,09"\n', "utf-8"),
    ],
)
def test_tables_as_people_save_them(tmp_path, text, encoding):
    wavelength, efficiency = read_efficiency(write(tmp_path, text, encoding))
    assert wavelength.tolist() == [300, 400.5, 600]
    assert efficiency == pytest.approx([0.1, 0.24, 0.09])


def test_only_the_listed_columns_are_multiplied(tmp_path):
    assert read_efficiency(write(tmp_path, EFFICIENCY), ["mirror"])[1].tolist() == [0.5, 0.8, 0.9]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "holds no table"),
        (EFFICIENCY.replace("0.3", "n/a"), "line 3: 'n/a' in column 'qe' is not a number"),
        (EFFICIENCY.replace("0.3", ""), "line 3: column 'qe' is empty"),
        (EFFICIENCY.replace("0.3", "0,3"), "line 3: has 4 cells"),
        (EFFICIENCY.replace(",", ";").replace("600", "1,000"), "line 4: '1,000' is ambiguous"),
        (EFFICIENCY.replace("300", "#DIV/0!"), "line 2: '#DIV/0!' in column 'wavelength_nm' is not a number"),
        (EFFICIENCY.replace("0.3", "30"), "put % in the header"),
        (EFFICIENCY.replace("400.5", "300"), "the wavelength 300 stands twice"),
        (EFFICIENCY.replace("mirror", "qe_error"), "does not look like a factor"),
        (EFFICIENCY.replace("wavelength_nm", "energy"), "has no column wavelength_nm"),
        ("wavelength,qe\n0.3,0.2\n0.6,0.1\n", "give them in nm"),
    ],
)
def test_a_doubtful_table_is_refused(tmp_path, text, message):
    with pytest.raises(InputError, match=r"table\.csv") as error:
        read_efficiency(write(tmp_path, text))
    assert message in str(error.value)


@pytest.mark.parametrize(
    ("column", "factor", "message"), [(0, 1000, "in km"), (1, 1000, "in g/cm³"), (2, 10, "in g/cm²"), (3, 1e6, "n - 1")]
)
def test_an_atmosphere_in_other_units_is_refused(tmp_path, column, factor, message):
    table = np.loadtxt(BUILT_IN_FOLDER / "atmosphere.csv", delimiter=",", skiprows=1)
    table[:, column] *= factor
    np.savetxt(tmp_path / "air.dat", table)
    with pytest.raises(InputError, match=message):
        read_atmosphere(tmp_path / "air.dat")


def test_transmissions_are_not_taken_for_optical_depths(tmp_path):
    with pytest.raises(InputError, match="must hold optical depths"):
        read_absorption(write(tmp_path, "nm,2,10,50\n300,0.9,0.4,0.1\n600,0.99,0.9,0.8\n"), 1800)


def test_the_fields_own_files(reference):
    air = read_atmosphere(reference / "public" / "atmprof10.dat")
    first = (air.altitude[0], air.density[0], air.vertical_depth[0], air.refractivity[0])
    assert first == (0, 1.19504e-3, 1039.25, 2.76852e-4)
    assert air.altitude[-1] == 120_000

    absorption = read_absorption(reference / "public" / "atm_trans_1835_1_10_0_0_1835.dat", site_height=2200)
    assert absorption.altitude[[0, 1, -1]] == pytest.approx([1835, 1885, 100_000])
    assert absorption.optical_depth[absorption.wavelength == 400][0, [0, 1, -1]].tolist() == [0, 0.00451, 0.419006]
    # Light that cannot reach the table's ground must not appear when two opaque entries are subtracted.
    assert rebase_absorption(absorption, air, 4500).optical_depth[0, -1] == OPAQUE

    wavelength, efficiency = read_efficiency(reference / "public" / "hess1u_ct1.dat")
    assert (wavelength[17], efficiency[17]) == pytest.approx((395.306, 0.823982 * 0.759110 * 0.218611), rel=1e-5)


@pytest.mark.parametrize("site", [500.0, 2000.0, 3300.0])
def test_rebasing_agrees_with_an_exponential_atmosphere(site):
    def grammage(altitude):
        return 1000 * np.exp(-altitude / 8000)

    heights = np.arange(0, 50_001, 250.0)
    air = Atmosphere(heights, grammage(heights) / 8e5, grammage(heights), grammage(heights) * 3e-7)
    above = heights[heights >= 2000]
    per_gram = np.array([[1e-3], [2e-4]])
    table = Absorption(np.array([300.0, 600.0]), above, per_gram * (grammage(2000) - grammage(above)))
    rebased = rebase_absorption(table, air, site)
    assert rebased.altitude[0] == site
    assert rebased.optical_depth == pytest.approx(per_gram * (grammage(site) - grammage(rebased.altitude)), abs=1e-4)
