"""Make every exhibit, and write the report with its CSV files."""

from dataclasses import astuple
from pathlib import Path

from threadpoolctl import threadpool_limits

from hwisac.errors import InputError
from hwisac.files.atomic import PathLike, write_text
from hwisac.files.outputs import outputs, require_outputs
from hwisac.files.table import write_table
from hwisac.lab.paper import complexity, convergence, heat_maps, illumination, power, rates
from hwisac.lab.paper.exhibit import Claim, Numbers
from hwisac.lab.paper.study import Study
from hwisac.model.scenario import Scenario, example_scenario
from hwisac.progress import Progress, silent
from hwisac.report.design import subtitle
from hwisac.report.page import Mark, Page, PageTable, Section, Verdict
from hwisac.units import takes_numpy

PAPER = (
    "Alshorman, Han and Arslan, “Energy-Efficient Target-Aware Hybrid Beamforming for THz "
    "Near-Field ISAC with Sparse Connectivity”"
)
EXHIBITS = (
    heat_maps.by_method,
    heat_maps.by_bits,
    rates.against_snr,
    power.breakdown,
    convergence.by_bits,
    convergence.links,
    complexity.table_1,
    power.insertion_loss,
    illumination.evenness,
)


@takes_numpy
def reproduce(
    folder: PathLike,
    scenario: Scenario | None = None,
    *,
    seed: int = 0,
    quick: bool = False,
    progress: Progress = silent,
) -> list[Claim]:
    """Write `folder`/report.html and each figure's CSV, and return the paper's claims as tested.

    `quick` searches less, and takes the small scenario in place of the paper's.
    """
    scenario, folder = scenario or example_scenario("small" if quick else "paper"), Path(folder)
    if not (scenario.users and scenario.target.region and scenario.target.scatterers):
        raise InputError("The paper's figures need a scenario with users, a region and scatterers.")
    if scenario.layout.has_height:
        raise InputError("The paper's figures and its nested baseline are for a line of elements.")
    report = folder / "report.html"
    require_outputs((report, "paper report"))
    study, exhibits = Study(scenario, seed, quick), []
    with threadpool_limits(1, user_api="blas"):
        for done, make in enumerate(EXHIBITS):
            progress("Figures", done, len(EXHIBITS))
            exhibits.append(make(study))
    claims = [claim for exhibit in exhibits for claim in exhibit.claims]
    files = {name: numbers for exhibit in exhibits for name, numbers in exhibit.numbers.items()}
    files["claims"] = Numbers(("claim", "test", "measured", "holds"), [*map(astuple, claims)])
    sections = [
        Section(e.title, [*e.blocks, "Numbers: " + ", ".join(f"{n}.csv" for n in e.numbers)])
        for e in exhibits
    ]
    page = _page(study, [*sections, _claims_section(claims)], claims).html()
    tables = {folder / f"{name}.csv": numbers for name, numbers in files.items()}
    with outputs(*((path, None) for path in (*tables, report)), folder=folder):
        for path, numbers in tables.items():
            write_text(path, write_table(numbers.columns, numbers.rows))
        write_text(report, page, history="inside")
    progress("Figures", len(EXHIBITS), len(EXHIBITS))
    return claims


def _page(study: Study, sections: list[Section], claims: list[Claim]) -> Page:
    verdict = Verdict(
        None,
        f"{sum(claim.holds for claim in claims)} of the paper's {len(claims)} claims hold here",
        f"{PAPER}. The paper gives no positions, powers or bandwidth, so its figures are redrawn "
        "for this scenario and cannot match number for number. All of it is computed from the "
        "model, and nothing is measured on hardware. The claims are listed at the end.",
    )
    setting = f"{subtitle(study.scenario)}; seed {study.seed}"
    if study.quick:
        setting += "; quick setting"
    return Page("The paper's results, redrawn", verdict, sections, setting)


def _claims_section(claims: list[Claim]) -> Section:
    rows: list[list[str | Mark]] = [
        [c.says, c.test, c.measured, Mark("holds" if c.holds else "fails", c.holds)] for c in claims
    ]
    caption = "Where the paper gives no number, the threshold is ours. The same is in claims.csv."
    return Section("The paper's claims", [PageTable(("Claim", "Test", "Found", ""), rows, caption)])
