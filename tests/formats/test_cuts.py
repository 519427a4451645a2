"""Pattern cuts as tables. The expected values are the ones that each test writes down."""

import csv
import io
import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hwisac import HwisacWarning, InputError
from hwisac.files import table
from hwisac_calibration import read_measurement

ANGLE_DEG = np.array([-30.0, -7.5, 0.0, 12.5])
LEVEL_DB = np.array([-31.25, -22.5, -20.125, -24.75])
PHASE_DEG = np.array([-170.5, -45.25, 10.0, 99.75])
SIZE = 10 ** (LEVEL_DB / 20)
S21 = SIZE * np.exp(1j * np.radians(PHASE_DEG))


def rows(*columns, separator=","):
    return "".join(separator.join(map(str, row)) + "\n" for row in zip(*columns, strict=True))


BODY = rows(ANGLE_DEG, LEVEL_DB, PHASE_DEG)
CLEAN = "angle_deg,magnitude_db,phase_deg\n" + BODY
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")


def assert_is_the_cut(measurement, s21=S21):
    np.testing.assert_allclose(measurement.angle_deg, ANGLE_DEG, atol=1e-9)
    np.testing.assert_allclose(measurement.s21[:, 0, 0], s21, rtol=1e-9)
    assert measurement.has_phase == np.iscomplexobj(s21)


SAVED = {
    "clean": CLEAN,
    "semicolons and decimal commas": EUROPEAN,
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", " | "),
    "aligned with spaces": "Theta [deg.]   Gain [dBi]   Phase [deg.]\n------\n"
    + BODY.replace(",", "   "),
    "quoted decimal commas": '"' + EUROPEAN.replace(";", '","').replace("\n", '"\n"')[:-1],
    "byte-order mark and CRLF": CLEAN.replace("\n", "\r\n").encode("utf-8-sig"),
    "old Mac line ends": CLEAN.replace("\n", "\r"),
    "UTF-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "UTF-16 with no mark": CLEAN.encode("utf-16-be"),
    "Windows-1252": f"Winkel (°),Pegel (dB),Phase (°)\n{BODY}".encode("cp1252"),
    "capitals": CLEAN.upper(),
    "title rows": f"Cut 3, unit 17\nDate,24.12.2026\nPoints,4\n\n{CLEAN}",
    "Excel's separator line": f"sep=;\n{EUROPEAN}",
    "header in a comment": f"! VNA\n# {CLEAN}",
    "a row of units": f"Angle,Level,Phase\ndeg,dB,deg\n{BODY}",
    "empty rows and a footer": CLEAN.replace("\n", "\n\n,,\n") + "END\n",
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "typographic minus": CLEAN.replace("-", "−"),
    "other order, and a remark": "note,Phase (deg),S21 (dB),Azimuth (deg)\n"
    + rows("abcd", PHASE_DEG, LEVEL_DB, ANGLE_DEG),
    "radians": "theta (rad),dB,phase (rad)\n"
    + rows(np.radians(ANGLE_DEG), LEVEL_DB, np.radians(PHASE_DEG)),
    "0 to 360": "angle_deg,db,phase_deg\n" + rows(ANGLE_DEG % 360, LEVEL_DB, PHASE_DEG % 360),
    "real and imaginary": "Angle (deg),Re(S21),Im(S21)\n" + rows(ANGLE_DEG, S21.real, S21.imag),
    "linear": "angle_deg,Magnitude (lin),phase_deg\n" + rows(ANGLE_DEG, SIZE, PHASE_DEG),
    "bare units": f"Frequency: 140.000000 GHz\nAngle (deg),dB,deg\n{BODY}",
    "symbols": f"θ [°],|S21| [dB],∠S21 [°]\n{BODY}",
    "HFSS": f"Theta [deg],dB(rETheta) [],ang_deg(rETheta) [deg]\n{BODY}",
    "a loss": "angle_deg,Path loss (dB),phase_deg\n" + rows(ANGLE_DEG, -LEVEL_DB, PHASE_DEG),
}
SAVED["units in the cells"] = "Az,Gain,Phase\n" + rows(
    *(
        [f"{v}{unit}" for v in values]
        for values, unit in [(ANGLE_DEG, "°"), (LEVEL_DB, " dB"), (PHASE_DEG, " deg")]
    )
)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", SAVED)
def test_a_cut_reads_the_same_however_it_was_saved(read, name):
    assert_is_the_cut(read(SAVED[name]))


@pytest.mark.parametrize(
    ("header", "values"), [("Power (dBm)", LEVEL_DB), ("Power (mW)", SIZE**2), ("Ampl (V)", SIZE)]
)
def test_a_level_alone_is_a_magnitude_without_phase(read, header, values):
    assert_is_the_cut(read(f"Angle (deg),{header}\n" + rows(ANGLE_DEG, values)), SIZE)


def test_a_phase_column_with_no_values_is_left_out_with_a_warning(read):
    text = "angle_deg,magnitude_db,phase_deg\n" + rows(ANGLE_DEG, LEVEL_DB, ["NaN"] * 4)
    with pytest.warns(HwisacWarning, match=r"column 3 \(phase_deg\) is empty"):
        assert_is_the_cut(read(text), SIZE)


def test_two_bare_columns_are_degrees_and_decibels_with_a_warning(read):
    with pytest.warns(HwisacWarning, match="angle in degrees and level in dB"):
        assert_is_the_cut(read(rows(ANGLE_DEG, LEVEL_DB)), SIZE)


@pytest.mark.parametrize(
    ("content", "said", "options"),
    [
        (BODY, "`columns`", {"columns": "angle_deg,db,phase_deg"}),
        (
            "Angle,dB,phase_deg\n" + rows(np.radians(ANGLE_DEG), LEVEL_DB, PHASE_DEG),
            "`columns` angle_deg=1 or angle_rad=1",
            {"columns": "angle_rad=1"},
        ),
        (
            "angle_deg,Gain,phase_deg\n" + rows(ANGLE_DEG, SIZE, PHASE_DEG),
            "amplitude=2 or power=2",
            {"columns": "amplitude=gain"},
        ),
        (
            "angle_deg,db,phase_deg,Pol\n"
            + rows(ANGLE_DEG, LEVEL_DB - 20, PHASE_DEG, "VVVV")
            + rows(ANGLE_DEG, LEVEL_DB, PHASE_DEG, "HHHH"),
            "`where` 4=V",
            {"where": "pol=h"},
        ),
    ],
)
def test_what_the_header_leaves_open_names_the_option_that_settles_it(read, content, said, options):
    with pytest.raises(InputError, match=said):
        read(content)
    assert_is_the_cut(read(content, **options))


def test_a_comma_that_may_set_off_thousands_is_not_guessed(read):
    content = "angle_deg\treal\timag\n0\t1,250\t0\n10\t2,500\t0\n"
    with pytest.raises(InputError, match="`decimal`"):
        read(content)
    assert read(content, decimal="comma").s21.ravel().tolist() == [1.25, 2.5]
    assert read(content, decimal="point").s21.ravel().tolist() == [1250, 2500]


def test_a_turntable_with_broadside_elsewhere_is_turned_back(read):
    content = "angle_deg,db,phase_deg\n" + rows(ANGLE_DEG + 180, LEVEL_DB, PHASE_DEG)
    assert_is_the_cut(read(content, broadside_deg=180))


def test_shuffled_rows_land_on_their_point_tone_and_chain(read):
    point, tone, chain = np.indices((3, 4, 2)).reshape(3, -1)
    lines = rows(
        10 * point, 139_000 + 500 * tone, chain + 1, 100 * point + 10 * tone + chain, 0 * tone
    )
    shuffled = np.random.default_rng(0).permutation(lines.splitlines(keepends=True))
    cut = read("Angle (deg),Freq (MHz),Chain,Real,Imag\n" + "".join(shuffled), range_m=2.0)
    assert cut.frequency_hz.tolist() == [139e9, 139.5e9, 140e9, 140.5e9]
    assert (cut.angle_deg.tolist(), cut.range_m.tolist()) == ([0, 10, 20], [2, 2, 2])
    np.testing.assert_array_equal(cut.s21[point, tone, chain], 100 * point + 10 * tone + chain)


def test_columns_named_for_chains_are_chains(read):
    cut = read("angle_deg,Chain 2 (dB),Chain 1 (dB)\n" + rows(ANGLE_DEG, LEVEL_DB - 20, LEVEL_DB))
    np.testing.assert_allclose(cut.s21[:, 0], np.outer(SIZE, [1, 0.1]))


@pytest.mark.parametrize("blank", [",,", ",NaN,NaN", ",#N/A,#N/A", ",-,-", ""])
def test_rows_without_values_at_either_end_are_left_out_aloud(read, blank):
    header, _, body = CLEAN.partition("\n")
    with pytest.warns(HwisacWarning, match="blank") as warned:
        assert_is_the_cut(read(f"{header}\n-50{blank}\n-40{blank}\n{body}20{blank}\n"))
    lines = re.findall(r"\b\d\b", " ".join(str(w.message).partition("csv:")[2] for w in warned))
    assert sorted(lines) == ["2", "3", "8"]


def test_an_azimuth_and_an_elevation_are_both_kept(read):
    scan = read("El (deg),Az (deg),dB\n" + rows([5, 5, -5, -5], [0, 10, 0, 10], [0, -20, -40, -60]))
    assert (scan.angle_deg.tolist(), scan.elevation_deg.tolist()) == ([0, 10] * 2, [-5, -5, 5, 5])
    assert scan.s21.ravel() == pytest.approx([0.01, 0.001, 1, 0.1])


def test_an_elevation_that_is_swept_alone_is_whatever_the_user_says(read):
    content = "Az (deg),El (deg),dB\n" + rows([0] * 4, ANGLE_DEG, LEVEL_DB)
    with pytest.raises(InputError, match=r"`cut` elevation.*`columns` angle_deg=2"):
        read(content)
    assert_is_the_cut(read(content, columns="angle_deg=2"), SIZE)
    for upright in read(content, cut="elevation"), read(CLEAN, cut="elevation"):
        assert upright.elevation_deg.tolist() == ANGLE_DEG.tolist() and not upright.angle_deg.any()


def test_a_height_is_no_elevation(read):
    assert not read("Az (deg),Elevation (m),dB\n0,1.5,-3\n5,1.5,-4\n").elevation_deg.any()


def test_a_sharp_peak_at_zero_is_no_header(read):
    with pytest.warns(HwisacWarning, match="angle in degrees"):
        assert read("0,35.2\n10,1.5\n20,-4\n").angle_deg.tolist() == [0, 10, 20]


def test_the_command_says_what_it_took_and_what_it_left(cli, tmp_path):
    (tmp_path / "a.csv").write_text("angle_deg,db,Pol,Operator\n0,-3,H,A\n5,-4,H,A\n0,-9,V,A\n")
    arguments = "import", "a.csv", "-o", "m.npz", "--where", "Pol=H"
    said = cli(*arguments, "--json").json
    assert said["taken"] == ["angle_deg as angle, db as level"]
    assert said["left_out"] == ["Pol, Operator", "1 row"]
    assert re.search("Left out +Pol, Operator; 1 row", cli(*arguments).out)


@pytest.mark.parametrize(
    ("content", "said"),
    [
        ("", "no rows of numbers"),
        (CLEAN.splitlines()[0], "no rows of numbers"),
        (CLEAN.replace("-22.5", "#DIV/0!"), r"line 3, column 2 \(magnitude_db\) holds '#DIV/0!'"),
        (CLEAN.replace("-22.5", "NaN"), "line 3, column 2"),
        (CLEAN.replace("-22.5", ""), "line 3, column 2"),
        (CLEAN.replace("-22.5", "-22,5"), "line 3 has 4 cells"),
        (CLEAN.rpartition(",")[0], "line 5, the last, is cut short"),
        (CLEAN.replace("magnitude_db", "amplitude (lin)"), "not negative"),
        (
            "angle_deg,frequency_ghz,db\n0,139,-1\n0,140,-2\n5,139,-3\n",
            "angle 5 has 1 reading, not 2",
        ),
        (CLEAN.replace("angle_deg", "Position (mm)"), "neither degrees nor radians"),
        (b"PK\x03\x04" + bytes(40), "Save the sheet as CSV"),
        (bytes(range(256)), "not a text file"),
        ("1," * 9000 + "\n", "past the limit"),
    ],
    ids=lambda value: repr(value)[:20],
)
def test_a_damaged_table_is_refused_with_its_cause(read, content, said):
    with pytest.raises(InputError, match=rf"cut\.csv: .*{said}"):
        read(content)


@given(
    values=st.lists(st.tuples(*[st.floats(-1e12, 1e12)] * 3), min_size=1, max_size=8),
    separator=st.sampled_from(",;\t|"),
    mark=st.sampled_from(".,"),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
)
def test_numbers_survive_any_dialect(tmp_path_factory, values, separator, mark, encoding):
    text = io.StringIO()
    writer = csv.writer(text, delimiter=separator)
    writer.writerow(["a (°)", "b", "c"])
    writer.writerows([f"{value:.16e}".replace(".", mark) for value in row] for row in values)
    path = tmp_path_factory.getbasetemp() / "dialect.csv"
    path.write_bytes(text.getvalue().encode(encoding))
    found = table.read_table(path)
    assert found.names == ["a (°)", "b", "c"]
    np.testing.assert_array_equal([found.numbers(c) for c in range(3)], np.transpose(values))


@pytest.mark.filterwarnings("ignore::hwisac.HwisacWarning")
@given(
    at=st.integers(0, len(CLEAN)),
    cut=st.integers(0, 30),
    junk=st.text(',;."\n\t -e#9(', max_size=6),
)
def test_any_damage_gives_a_measurement_or_a_clear_error(tmp_path_factory, at, cut, junk):
    path = tmp_path_factory.getbasetemp() / "damaged.csv"
    path.write_text(CLEAN[:at] + junk + CLEAN[at + cut :])
    try:
        assert np.isfinite(read_measurement(path).s21).all()
    except InputError as error:
        assert str(error).startswith(str(path))


def test_a_sweep_with_no_header_is_not_taken_for_a_cut(read):
    with pytest.raises(InputError, match="`columns`"):
        read("139,-20\n140,-21\n141,-22\n")
