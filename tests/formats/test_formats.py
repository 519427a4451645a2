"""Other spellings of each known format, and of tables with places across the top."""

import warnings
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hwisac import HwisacWarning, InputError
from hwisac.array.places import Places
from hwisac.formats.element_patterns import read_element_pattern
from hwisac_calibration import ImportOptions, read_measurement

pytestmark = pytest.mark.filterwarnings("error")
SAMPLES = sorted(Path(__file__).parent.glob("patterns/*/*.*"))


def pna(*blocks):
    channels = (f"BEGIN CH{n}_DATA\n{block}\nEND\n\n" for n, block in enumerate(blocks, start=1))
    return "!CSV A.01.01\n!Source: Standard\n\n" + "".join(channels)


# Each is 0.1 at 90° on 139 GHz, and 0.01 at 0° on 141 GHz.
POLAR = "139e9,-20,90\n141e9,-40,0"
REFLECTION = "Freq(Hz),S11(DB),S11(DEG)\n1e9,-3,5\n2e9,-4,6\n3e9,-5,7"
SWEEPS = {
    "a ratio": pna(f'Freq(Hz),"B/R1,1"(DB),"B/R1,1"(DEG)\n{POLAR}'),
    "real parts": pna("Freq(Hz),S21(REAL),S21(IMAG)\n139e9,0,0.1\n141e9,0.01,0"),
    "linear": pna("Freq(Hz),S21(MAG),S21(DEG)\n139e9,0.1,90\n141e9,0.01,0"),
    "as displayed": pna(f"Freq(Hz),S21 Log Mag(dB),S21 Phase(°)\n{POLAR}"),
    "the second channel": pna(REFLECTION, f"Freq(Hz),S21(DB),S21(DEG)\n{POLAR}"),
    "R&S linear": "freq[Hz];mag:Trc1_S21;ang:Trc1_S21;\n139e9;0,1;90;\n141e9;0,01;0;\n",
    "R&S with two traces": "# Version 1.00\n#\nfreq[Hz];re:Trc1_S11;im:Trc1_S11;re:Trc2_S21;"
    "im:Trc2_S21;\n139e9;1;1;0;0.1;\n141e9;1;1;0.01;0;\n",
    "a ratio in a plain table": f"Freq (Hz),b2/a1 (dB),b2/a1 (deg)\n{POLAR}",
    "magnitude and angle": f"Freq (Hz),Mag (dB),Angle (deg)\n{POLAR}",
    "ang": f"Freq (Hz),Trace 1 Mag (dB),Trace 1 Ang (deg)\n{POLAR}",
    "HFSS's S": f'Freq [Hz],"dB(S(2,1)) []","ang_deg(S(2,1)) [deg]"\n{POLAR}',
}


@pytest.mark.parametrize("name", SWEEPS)
def test_a_traces_phase_is_never_the_probes_angle(read, name):
    found = read(SWEEPS[name])
    assert found.frequency_hz.tolist() == [139e9, 141e9] and np.isnan(found.angle_deg).all()
    assert found.s21.ravel() == pytest.approx([0.1j, 0.01])


def test_traces_are_chosen_by_name_and_the_rest_are_reported(read):
    text = pna('Freq(Hz),"A,1"(DB),"B,1"(DB),S31(DB)\n139e9,-20,-40,-60')
    assert read(text, parameter="B,1,S31").s21.ravel() == pytest.approx([0.01, 0.001])
    assert read(text, parameter="a,1").origin["left_out"] == ["B,1, S31"]
    with pytest.raises(InputError, match="no END"):
        read(text.replace("END", ""))


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("a.csv", pna(REFLECTION)),
        ("a.csv", REFLECTION),
        ("a.csv", "freq[Hz];db:Trc1_S11;ang:Trc1_S11;\n1e9;-3;5;\n"),
        ("a.s1p", "# GHz S MA R 50\n1 0.5 0\n"),
        ("a.cti", "CITIFILE A.01.00\nNAME D\nVAR FREQ MAG 1\nDATA S[1,1] RI\nBEGIN\n1,0\nEND\n"),
    ],
)
def test_a_reflection_is_not_passed_off_as_s21(read, name, text):
    with pytest.raises(InputError, match=r"S11|S\[1,1\]"):
        read(text, name, parameter="S21")


def test_the_phase_of_another_parameter_is_not_borrowed(read):
    found = read("Freq (Hz),S11 (dB),S11 (deg),S21 (dB)\n139e9,-3,45,-20\n")
    assert found.s21.item() == pytest.approx(0.1) and not found.has_phase


@pytest.mark.parametrize(
    ("line", "row"),
    [
        ("#", "139 0 0 0.1 90"),
        ("# MHz", "139000 0 0 0.1 90"),
        ("#db hz", "139e9 0 0 -20 90"),
        ("# R 75 RI kHz S ! remark", "139e6 0 0 0 0.1"),
        ("#\tS\tR50\tRI", "139 0 0 0 0.1"),
    ],
)
def test_an_option_line_may_have_any_order_and_leave_out_defaults(read, line, row):
    found = read(f"{line}\n{row} 0 0 0 0\n", "a.s2p")
    assert (found.frequency_hz.item(), found.s21.item()) == pytest.approx((139e9, 0.1j))


@pytest.mark.parametrize("line", ["# GHz MHz", "# THz S RI", "# GHz S RI R fifty"])
def test_an_option_line_that_means_nothing_is_refused(read, line):
    with pytest.raises(InputError, match="option line"):
        read(f"{line}\n139 0 0 1 0 0 0 0 0\n", "a.s2p")


# Each is -20 and -40 dB at -10°, and 0 and -60 dB at 15°, on 139 and 141.5 GHz.
BY_ANGLE, BY_TONE = "-10,-20,-40\n15,0,-60\n", "139,-20,0\n141.5,-40,-60\n"
MATRICES = {
    "units in the labels": f"Angle (deg),139 GHz (dB),141.5 GHz (dB)\n{BY_ANGLE}",
    "named columns": f"Az (deg),S21_139GHz_dB,S21_141.5GHz_dB\n{BY_ANGLE}",
    "a title with the units": f"Gain (dB) by frequency (MHz)\nAz (deg),139000,141500\n{BY_ANGLE}",
    "a split corner": f"Level in dB\nAngle (deg) \\ Frequency (GHz),139,141.5\n{BY_ANGLE}",
    "decimal commas": "dB\nWinkel (°);139,0 GHz;141,5 GHz\n-10;-20,0;-40,0\n15;0,0;-60,0\n",
    "angles with units": f"Level (dB)\nFreq (GHz),-10°,15°\n{BY_TONE}",
    "named angles": f"Freq (GHz),Gain (dB) az=-10 deg,Gain (dB) az=15 deg\n{BY_TONE}",
    "MilliBox": "H,actual_H,V,actual_V,141.5e9,139e9\n-10,-9.9,0,0,-40,-20\n15,15,0,0.1,-60,0\n",
    "HFSS": "Theta [deg],dB10(rETotal) [] - Freq='139GHz' Phi='0deg',"
    "dB10(rETotal) [] - Freq='141500MHz' Phi='0deg'\n-10,-10,-20\n15,0,-30\n",
}
GUESSED = {
    "bare hertz": f"Angle (deg),139e9,141.5e9\n{BY_ANGLE}",
    "bare gigahertz, spaced": f"Angle 139 141.5\n{BY_ANGLE}".replace(",", "  "),
    "an empty corner": f",139,141.5\n{BY_ANGLE}",
    "a zero in the corner": f"0,139000,141500\n{BY_ANGLE}",
    "a corner that names the top row": f"Frequency (GHz),139,141.5\n{BY_ANGLE}",
    "bare angles": f"Frequency (GHz),-10,15\n{BY_TONE}",
}


def assert_is_the_matrix(found):
    assert (found.angle_deg.tolist(), found.frequency_hz.tolist()) == ([-10, 15], [139e9, 141.5e9])
    np.testing.assert_allclose(found.s21[..., 0], [[0.1, 0.01], [1, 0.001]])


@pytest.mark.parametrize("name", MATRICES)
def test_places_across_the_top_are_places(read, name):
    assert_is_the_matrix(read(MATRICES[name]))


@pytest.mark.parametrize("name", GUESSED)
def test_a_unit_that_the_top_row_lacks_is_guessed_aloud(read, name):
    with pytest.warns(HwisacWarning):
        assert_is_the_matrix(read(GUESSED[name]))


@pytest.mark.parametrize(
    "names",
    [
        "Chain 1 (dB),Chain 1 phase (deg),Chain 2 (dB),Chain 2 phase (deg)",
        "mag_ch_1_db,phase_ch_1_deg,mag_ch_2_db,phase_ch_2_deg",
    ],
)
def test_a_number_in_a_name_need_not_be_a_place(read, names):
    found = read(f"Angle (deg),{names}\n5,-20,90,-40,0\n")
    assert found.s21[0, 0] == pytest.approx([0.1j, 0.01])


def test_a_models_variable_is_not_the_probes_range(read):
    found = read("radius [mm],Theta [deg],GainTotal []\n0.4,-10,4\n0.4,10,9\n")
    assert np.isnan(found.range_m).all() and found.s21.ravel().tolist() == [2, 3]


def test_a_broken_block_of_a_listing_is_not_read_in_part(read):
    lines = (SAMPLES[0].parents[1] / "i-nsi/listing.txt").read_text().splitlines()
    with pytest.raises(InputError, match="line 21 holds readings, but no header"):
        read("\n".join([*lines[:19], "Overload", *lines[19:30]]))


def test_a_star_gives_the_unit_of_every_labelled_column(read):
    text = "Angle (deg),139 GHz,141.5 GHz\n-10,0.1,0.01\n15,1,0.001\n"
    with pytest.raises(InputError, match=r"db=\*"):
        read(text)
    assert_is_the_matrix(read(text, columns="amplitude=*"))


def test_a_column_named_by_hand_keeps_its_own_frequency(read):
    text = MATRICES["units in the labels"]
    assert read(text, columns="db=3").frequency_hz.tolist() == [141.5e9]
    with pytest.raises(InputError, match=r"readings are at 141\.5 GHz"):
        read(text, columns="db=3", frequency_ghz=139)


def test_each_frequency_may_have_a_level_and_a_phase(read):
    names = "Az (deg),139 GHz Mag (dB),139 GHz Phase (deg),141 GHz Mag (dB),141 GHz Phase (deg)"
    assert read(f"{names}\n5,-20,90,-40,0\n").s21.ravel() == pytest.approx([0.1j, 0.01])


def test_a_gimbals_two_axes_are_angle_and_elevation_and_its_roll_must_be_held(read):
    tones = ",".join(f"{tone}e9" for tone in range(130, 140))
    rows = [
        f"{v},{v},{h},{h},{p},{p}" + f",{h + v / 10 - p}" * 10
        for p in (0, 90)
        for v in (-10, 10)
        for h in (-5, 5)
    ]
    text = "\n".join([f"V,actual_V,H,actual_H,P,actual_P,{tones}", *rows])
    with pytest.raises(InputError, match=r"told apart by column 3 \(P\)"):
        read(text)
    found = read(text, where="P=0")
    assert found.s21.shape == (4, 10, 1)
    wanted_db = found.angle_deg + found.elevation_deg / 10
    assert 20 * np.log10(abs(found.s21[:, 0, 0])) == pytest.approx(wanted_db)


PLANET = (
    "NAME Horn\nFREQUENCY 140 GHz\nGAIN 12 dBd\nHORIZONTAL 4\n0 0\n60 20\n180 60\n300 40\n"
    "VERTICAL 4\n0\t0\n30\t20\n180\t60\n330\t40\n"
)


def test_planets_vertical_angle_counts_downward(read, tmp_path):
    found = read(PLANET, cut="elevation")
    assert (found.elevation_deg.tolist(), found.frequency_hz.item()) == ([-30, 0, 30], 140e9)
    assert found.s21.ravel() == pytest.approx([0.1, 1, 0.01])
    element = read_element_pattern(tmp_path / "cut.csv", 140)
    assert element.toward(Places.at(1.0, 60, -30).directions) == pytest.approx([0.1 * 0.1])


def test_each_beam_of_a_listing_is_a_tone(read):
    header = " Azimuth (deg)  Elevation (deg)  Amp  Phase  P-pol Data starts on next line:"
    beams = "NSI2000 V4.9.18\nBeam Pol Sw Frequency\n1 Co 139.0 GHz\n2 Co 141500 MHz\n"
    blocks = f"{header}\n -10 0 -20 0\n 15 0 0 0\n\n{header}\n -10 0 -40 0\n 15 0 -60 0\n"
    assert_is_the_matrix(read(beams + blocks))


@pytest.mark.parametrize(
    "names",
    [
        ["az-10/m", "az0/m", "az20/m"],
        ["m10deg/raw/a1", "0deg/raw/a2", "p20deg/raw/a3"],
        ["run2/350deg/s21", "run2/0deg/s21", "run2/20deg/s21"],
    ],
)
def test_a_folders_name_may_give_the_angle(tmp_path, names):
    for size, name in enumerate(names, start=1):
        (path := tmp_path / f"{name}.s2p").parent.mkdir(parents=True)
        path.write_text(f"# GHz S MA\n139 0 0 {size} 0 0 0 0 0\n")
    found = read_measurement(tmp_path)
    assert (found.angle_deg.tolist(), found.s21.ravel().tolist()) == ([-10, 0, 20], [1, 2, 3])


def test_names_may_give_an_elevation_and_take_in_a_folder(tmp_path):
    for az, el in np.ndindex(2, 2):
        (path := tmp_path / f"el{10 * el}/az{5 * az}.s2p").parent.mkdir(exist_ok=True)
        path.write_text(f"# GHz S MA\n139 0 0 {1 + az + 2 * el} 0 0 0 0 0\n")
    for names in None, "el{elevation_deg}/az{angle_deg}":
        found = read_measurement(tmp_path, ImportOptions(names=names))
        assert found.s21.ravel() == pytest.approx(1 + found.angle_deg / 5 + found.elevation_deg / 5)
        assert len(found.s21) == 4


@settings(max_examples=200)
@given(
    sample=st.sampled_from(SAMPLES),
    where=st.floats(0, 1),
    cut=st.sampled_from([0, 1, 3, 20, 200, 10**6]),
    junk=st.text(',;."\n\t -e#9(/', max_size=4),
)
def test_any_damage_gives_a_measurement_or_a_clear_error(
    tmp_path_factory, sample, where, cut, junk
):
    content = sample.read_bytes()
    at = int(where**3 * len(content))  # mostly in the headings
    path = tmp_path_factory.getbasetemp() / f"damaged{sample.suffix}"
    path.write_bytes(content[:at] + junk.encode() + content[at + cut :])
    try:
        with warnings.catch_warnings(action="ignore", category=HwisacWarning):
            assert np.isfinite(read_measurement(path).s21).all()
    except InputError as error:
        assert str(error).startswith(str(path))
