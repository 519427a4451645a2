import base64
import csv
import io
import re
from pathlib import Path

import matplotlib
import pytest
from fontTools.ttLib import TTFont
from matplotlib.figure import Figure

from hwisac import InputError
from hwisac.lab.paper.reproducing import FIGURES
from hwisac.lab.sweep.plots import trends
from hwisac.lab.sweep.results import SweepResult

# By bits, each seed's bound. A negative one is an infeasible design's, and None a failure.
BOUNDS = {4: [1.0, 2.0, 3.0, 4.0, 50.0], 2: [6.0, 8.0, -0.1, -0.2, None], 1: [-9.0] * 5}


@pytest.fixture
def result():
    rows = [
        {
            "array.phase_bits": bits,
            "seed": seed,
            "method": "altmin",
            "emulated": False,
            "status": "failed" if bound is None else "ok" if bound > 0 else "infeasible",
            "position_bound_mm": bound and abs(bound),
            "worst_margin_db": bound and min(bound, 0),
        }
        for bits, bounds in BOUNDS.items()
        for seed, bound in enumerate(bounds)
    ]
    return SweepResult.from_rows(["array.phase_bits", "seed"], rows, 0, 0)


def columns(path, *names):
    rows = csv.DictReader(Path(path).read_text("utf-8").splitlines())
    return [tuple(float(row[name]) for name in names) for row in rows]


def page_width_pt(path):
    return float(re.search(rb"/MediaBox \[ 0 0 ([\d.]+)", Path(path).read_bytes())[1])


def test_seeds_give_the_median_and_quartiles_of_the_feasible_designs(result, tmp_path):
    result.save_figure(tmp_path / "f.png")
    found = columns(tmp_path / "f.csv", "position_bound_mm", "low", "high", "cases", "feasible")
    assert found == [(3, 2, 4, 5, 5), (7, 6.5, 7.5, 5, 2), (9, 9, 9, 5, 0)]


def test_margins_count_the_infeasible_designs_too(result, tmp_path):
    result.save_figure(tmp_path / "f.png", "worst_margin_db", where={"phase_bits": 2})
    assert columns(tmp_path / "f.csv", "worst_margin_db") == [(-0.05,)]


def test_lines_join_medians_and_leave_out_what_no_seed_could_meet(result):
    (panel,) = trends(result).axes
    for axes in panel, result.plot(ax=Figure().subplots()):
        (line,) = (line for line in axes.lines if line.get_linestyle() == "-")
        assert {y for y in line.get_ydata() if y > 0} == {3, 7}
        assert [list(line.get_ydata()) for line in axes.lines if line.get_marker() == "x"] == [[9]]


@pytest.mark.parametrize(("width", "points"), [("one", 252), ("two", 515.52), (127, 360)])
def test_a_pdf_has_the_width_asked_for_and_holds_its_fonts(result, tmp_path, width, points):
    with matplotlib.rc_context({"savefig.bbox": "tight", "font.size": 20}):
        result.save_figure(path := tmp_path / "f.pdf", width=width)
    assert page_width_pt(path) == pytest.approx(points)
    assert b"/FontFile2" in path.read_bytes() and b"/Type3" not in path.read_bytes()


def test_an_svg_has_type_of_8_points_and_holds_every_glyph(result, tmp_path):
    result.save_figure(tmp_path / "f.svg")
    svg = (tmp_path / "f.svg").read_text("utf-8")
    texts = re.findall(r"<text [^>]*?([\d.]+)px[^>]*>([^<]*)<", svg)
    assert {size for size, _ in texts} == {"8"} and ("8", "Position bound (mm)") in texts
    font = TTFont(io.BytesIO(base64.b64decode(re.search(r"font/ttf;base64,([^)]*)", svg)[1])))
    assert {ord(letter) for _, text in texts for letter in text} <= font.getBestCmap().keys()


def test_a_figures_numbers_replace_no_other_table(result, tmp_path):
    (tmp_path / "results.csv").write_text(result.csv())
    with pytest.raises(InputError, match="holds a sweep table"):
        result.save_figure(tmp_path / "results.pdf")
    assert [path.name for path in tmp_path.iterdir()] == ["results.csv"]


@pytest.mark.long
@pytest.mark.parametrize("name", FIGURES)
def test_reproduce_draws_any_one_figure_with_its_numbers(cli, name):
    ran = cli("reproduce", "-o", "out", "--quick", "--figure", name, "--json")
    assert {path.name for path in Path("out").iterdir()} == {f"{name}.pdf", f"{name}.csv"}
    assert page_width_pt(ran.json["figure"]) == 252
    heading = Path(f"out/{name}.csv").read_text("utf-8").splitlines()[0]
    assert set(FIGURES[name][1]) <= set(heading.split(","))


def test_reproduce_draws_one_column_alone(cli):
    words = "--figure table_2 --column least_possible --format svg --width two"
    assert cli("reproduce", "-o", "out", "--quick", *words.split()).status == 0
    svg = Path("out/table_2_least_possible.svg").read_text("utf-8")
    assert 'width="515.52pt"' in svg and ">0.5<" in svg  # 3 dB leaves half


@pytest.mark.parametrize(
    "words",
    [
        "--figure rate",
        "--figure rates --column rate",
        "--figure power --column part",
        "--column gap_db",
    ],
)
def test_reproduce_refuses_a_figure_that_it_does_not_have(cli, words):
    ran = cli("reproduce", "-o", "out", *words.split())
    assert (ran.status, words.split()[-2] in ran.err, Path("out").exists()) == (2, True, False)
