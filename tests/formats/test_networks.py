"""Touchstone and CITI files, alone and in folders."""

import pickle

import numpy as np
import pytest
import skrf

from hwisac import HwisacWarning, InputError
from hwisac_calibration import (
    ImportOptions,
    load_measurement,
    read_measurement,
)


def two_port(s21=0.5):
    """Version 1 lists S11, S21, S12, S22. Here S21 turns by 90° from 139 to 141 GHz."""
    return f"# GHz S MA R 50\n139 0.1 0 {s21} 0 0.3 0 0.4 0\n141 0.1 0 {s21} 90 0.3 0 0.4 0\n"


def folder_of(tmp_path, names):
    (folder := tmp_path / "cut").mkdir()
    for index, name in enumerate(names):
        (folder / f"{name}.s2p").write_text(two_port(index + 1))
    (folder / "notes.txt").write_text("Chamber 2")
    return folder


def test_a_lone_two_port_file_is_its_s21_at_an_unknown_position(cli, tmp_path):
    (tmp_path / "a.S2P").write_text(two_port())
    assert cli("import", "a.S2P", "-o", "m.npz").status == 0
    with np.load("m.npz") as file:
        np.testing.assert_allclose(file["s21"], [[[0.5], [0.5j]]], atol=1e-15)
        assert file["frequency_hz"].tolist() == [139e9, 141e9]
        assert np.isnan([file["range_m"], file["angle_deg"]]).all()


def test_a_tone_between_two_is_interpolated_and_one_outside_refused(cli, tmp_path):
    (tmp_path / "a.s2p").write_text(two_port())
    cli("import", "a.s2p", "-o", "m.npz", "--frequency-ghz", 140, "--range-m", 2)
    taken = load_measurement("m.npz")
    assert taken.s21.item() == pytest.approx(0.5 * np.exp(0.25j * np.pi))
    assert taken.range_m.tolist() == [2]
    refused = cli("import", "a.s2p", "-o", "m.npz", "--frequency-ghz", 14)
    assert refused.status == 2 and "139 to 141 GHz" in refused.err
    assert load_measurement("m.npz").s21 == taken.s21


def test_several_parameters_are_several_chains(tmp_path):
    (path := tmp_path / "a.s2p").write_text(two_port().replace(".", ","))
    found = read_measurement(path, ImportOptions(parameter="S12,s22"))
    np.testing.assert_allclose(found.s21[0, 0], [0.3, 0.4])


def test_a_citi_file_of_some_traces_gives_the_one_that_is_wanted(tmp_path):
    head = "CITIFILE A.01.00\nNAME DATA\nVAR FREQ MAG 1\nDATA S[1,1] RI\nDATA S[2,1] RI\n"
    tones = "VAR_LIST_BEGIN\n140E9\nVAR_LIST_END\n"
    (path := tmp_path / "a.cti").write_text(f"{head}{tones}BEGIN\n0.9,0\nEND\nBEGIN\n0,0.2\nEND\n")
    assert read_measurement(path).s21.item() == 0.2j
    both = read_measurement(path, ImportOptions(parameter="S21,S11"))
    assert both.s21.ravel().tolist() == [0.2j, 0.9]


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("a.s1p", "# GHz S RI R 50\n140 0.1 0\n"),
        ("a.csv", "Frequency (GHz),S11 (dB)\n140,-20\n"),
        ("b.csv", "freq[Hz];db:Trc1_S11;ang:Trc1_S11\n140e9;-20;0\n"),
    ],
)
def test_a_reflection_is_read_only_on_request(read, name, text):
    with pytest.raises(InputError, match=r"is a reflection.*`parameter` S11"):
        read(text, name, angle_deg=10)
    assert read(text, name, angle_deg=10, parameter="S11").s21.item() == pytest.approx(0.1)


def test_of_two_traces_of_s21_neither_is_taken_unasked(read):
    text = "freq[Hz];db:Trc1_S21;db:Mem2_S21\n140e9;-20;-40\n"
    with pytest.raises(InputError, match="may each be S21"):
        read(text)
    assert read(text, parameter="Mem2_S21").s21.item() == pytest.approx(0.01)


def test_an_analysers_citi_trace_with_a_segment_list_is_read(tmp_path):
    (path := tmp_path / "a.cti").write_text(
        "CITIFILE A.01.00\nNAME CH1_DATA\nVAR FREQ MAG 3\nDATA S[2,1] RI\nSEG_LIST_BEGIN\n"
        "SEG 139E9 141E9 3\nSEG_LIST_END\nBEGIN\n0.1,0.2\n0.3,0.4\n0.5,0.6\nEND\n"
    )
    found = read_measurement(path)
    assert found.frequency_hz.tolist() == [139e9, 140e9, 141e9]
    np.testing.assert_allclose(found.s21.ravel(), [0.1 + 0.2j, 0.3 + 0.4j, 0.5 + 0.6j])


@pytest.mark.parametrize(
    ("content", "said"),
    [
        (two_port()[:-12].encode(), "cut short"),
        (two_port().partition("\n")[2].encode(), "no option line"),
        (two_port("nan").encode(), "NaN"),
        (b"# GHz S MA R 50\n", "no frequency points|cut short"),
        (pickle.dumps(skrf.Network(f=[1], s=np.ones((1, 2, 2)), f_unit="Hz")), "not a text file"),
    ],
    ids=["truncated", "no units", "nan", "empty", "pickle"],
)
def test_a_damaged_touchstone_file_is_refused(tmp_path, content, said):
    (path := tmp_path / "a.s2p").write_bytes(content)
    with pytest.raises(InputError, match=said):
        read_measurement(path)


@pytest.mark.parametrize(
    ("names", "pattern"),
    [
        (["cut_-12.5deg", "cut_5deg", "cut_10deg"], None),
        (["140GHz_az_m12p5", "140GHz_az_p5", "140GHz_az_p10"], None),
        (["el0_az347.5", "el0_az005", "el0_az010"], None),
        (["run7_-12.5", "run8_5", "run9_10"], "run*_{angle_deg}"),
    ],
)
def test_a_folder_with_a_file_for_each_angle_is_a_cut(tmp_path, names, pattern):
    cut = read_measurement(folder_of(tmp_path, names), ImportOptions(names=pattern))
    assert cut.angle_deg.tolist() == [-12.5, 5, 10]
    assert cut.s21[:, 0, 0].tolist() == [1, 2, 3]


def test_bare_numbers_on_both_sides_of_zero_are_degrees_with_a_warning(tmp_path):
    with pytest.warns(HwisacWarning, match="taken as degrees"):
        cut = read_measurement(folder_of(tmp_path, ["-10", "0", "10"]))
    assert cut.angle_deg.tolist() == [-10, 0, 10]


def test_names_may_give_the_chain_too(tmp_path):
    cut = read_measurement(folder_of(tmp_path, ["0deg_ch1", "0deg_ch2", "5deg_ch1", "5deg_ch2"]))
    assert cut.s21[:, 0].tolist() == [[1, 2], [3, 4]]


@pytest.mark.parametrize("names", [["trace1", "trace2"], ["cut-0deg", "cut-10deg"]])
def test_names_that_do_not_settle_the_angle_ask_for_a_pattern(tmp_path, names):
    with pytest.raises(InputError, match=r"`names` '.*\{angle_deg\}"):
        read_measurement(folder_of(tmp_path, names))
