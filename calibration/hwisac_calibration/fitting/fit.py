"""Which model a run's readings call for. It starts plain, and grows while held-out error falls."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, TypeVar

import numpy as np

from hwisac.array.field import field
from hwisac.array.geometry import Geometry
from hwisac.array.places import Places
from hwisac.files.journal import Record
from hwisac.progress import Progress
from hwisac.units import Ints, db, from_db
from hwisac_calibration.fitting.leaks import fit_leaks
from hwisac_calibration.fitting.linear import energy, rms
from hwisac_calibration.fitting.links import LinkFit, fit_links
from hwisac_calibration.fitting.model import Model
from hwisac_calibration.fitting.outliers import LEAST_MISS, OVER_USUAL_MISS
from hwisac_calibration.fitting.raw import Job, Readings, Role, readings_of
from hwisac_calibration.fitting.room import Room
from hwisac_calibration.fitting.surroundings import Surroundings
from hwisac_calibration.fitting.tables import fit_tables
from hwisac_calibration.records.calibration import Trial

AWAY_GOOD_DB = -39.0  # other places need no more than this,
AWAY_MARGIN_DB = 4.0  # or than this over the error at broadside
LEAST_GAIN_DB = 1.0  # a richer model must lower the held-out error by this
FLEX_GAIN_DB = 2.0  # and a phase for each place by more, since it is fitted to the hold-out itself
HOME_READINGS_A_CHAIN = 16
OUTLIER_ROUNDS, MOST_OUTLIERS = 4, 0.05

Part = TypeVar("Part")


class Fit:
    """The fit of a run so far. Each part is worked out when it is first asked for.

    `known` keeps the parts for the same run's later fits, which need not repeat what is unchanged.
    """

    def __init__(
        self, job: Job, records: Sequence[Record], progress: Progress, known: dict[Any, Any]
    ) -> None:
        self.job, self.records, self.room = job, records, Room.of(records)
        self._progress, self._known = progress, known
        self.all_readings, self._wild = readings_of(job, records)
        self.readings = self.all_readings.without(self._wild)
        self._drawn = Geometry.as_drawn(len(job.exists), job.range_m)

    @cached_property
    def noise_power(self) -> float | None:
        """Of one tone of one reading, from the scatter of the references."""
        references = self.readings.of(Role.REFERENCE)
        references = references[references.chain == references.chain[:1]]
        count, tones = references.s21.shape
        if count < 2 or tones < 2:
            return self.room.noise_power or None
        # Taking out the drift has used up one tone's worth of each reference.
        scatter = energy(references.s21 - references.s21.mean(axis=0))
        return float(scatter / (count - 1) / (tones - 1))

    def noise_of(self, readings: Readings) -> float:
        """The share of their power that is noise."""
        return (self.noise_power or 0) * readings.s21.size / max(energy(readings.s21), 1e-300)

    def error_db(self, model: Model, readings: Readings) -> float:
        """The NMSE less the noise. What lies far under the noise is not claimed."""
        nmse_db, noise = model.nmse_db(readings), self.noise_of(readings)
        if nmse_db is None:
            return -np.inf
        return float(db(np.maximum(from_db(nmse_db) - noise, noise / 10)))

    def held(self, at_home: bool) -> Readings:
        held = self.readings.of(Role.HOLDOUT)
        return held[held.at_home == at_home]

    def outliers(self, at_home_only: bool = False) -> Readings:
        """Those that are left out. The fit of the links finds the ones at broadside."""
        _ = self.broadside if at_home_only else self.final
        left_out = self.all_readings.without(self.readings.number)
        return left_out[left_out.at_home] if at_home_only else left_out

    @cached_property
    def broadside(self) -> tuple[Model, list[Trial]]:
        """The links, with the leaks as broadside alone shows them."""
        scenario = self.job.scenario
        paths = field(scenario.layout, Places.at(self.job.range_m, 0), scenario.frequency_hz)[0]
        plain = self._links(
            [Role.LINKS], lambda own: fit_links(self.job, own, paths, self._progress)
        )
        found = {"plain links": plain}
        if len(self.readings.of(Role.TABLES)):
            white = self.noise_power or 0.0
            found["free tables"] = self._links(
                [Role.LINKS, Role.TABLES, Role.LOADS],
                lambda own: fit_tables(self.job, plain, own, paths, white, self._progress),
            )
        models = {
            name: fit_leaks(Model(self.job, links, self._drawn), self._near_home())
            for name, links in found.items()
        }
        model, trials = _choose(models, self.held(at_home=True))
        self._drop(self._misses(model, self.held(at_home=True)))
        return replace(model, links=found[next(t.name for t in trials if t.chosen)]), trials

    @cached_property
    def home_error_db(self) -> float:
        model = fit_leaks(self.broadside[0], self._near_home())
        return self.error_db(model, self.held(at_home=True))

    @cached_property
    def as_drawn(self) -> Model:
        """With the leaks from every place, and a phase for each place if the cable flexes."""
        return self._with_leaks(self.broadside[0])

    def falls_short(self, model: Model, *roles: Role) -> bool:
        """Whether other places read clearly worse than broadside does."""
        limit_db = max(self.home_error_db + AWAY_MARGIN_DB, AWAY_GOOD_DB)
        away = self.readings[~self.readings.at_home]
        return any(self.error_db(model, away.of(role)) > limit_db for role in roles)

    @cached_property
    def final(self) -> tuple[Model, list[Trial]]:
        trials = self.broadside[1]
        for _ in range(2):
            away = self.readings[~self.readings.at_home]
            key = "surroundings", away.number.tobytes(), id(self.broadside[0].links)
            model, more = self._kept(key, self._surroundings)
            if not self._drop(self._misses(model, away.of(Role.SURVEY, Role.HOLDOUT))):
                break
            vars(self).pop("as_drawn", None)
        return model, trials + more

    def _surroundings(self) -> tuple[Model, list[Trial]]:
        start, away = self.broadside[0], self.readings.of(Role.SURVEY)
        models = {"as drawn": self.as_drawn}
        # On a small array the leaks can soak up much of what the fitted angles show.
        if len(away) and self.falls_short(self.as_drawn, Role.SURVEY, Role.HOLDOUT):
            # Leaks fitted under the wrong geometry would mislead, so broadside sets them at first.
            model = fit_leaks(start, self._near_home())
            geometry = Surroundings(model, away)
            models["geometry"] = model = self._surveyed("geometry", geometry, model, (3, 2))
            if len(away) >= 2 * len(self.job.exists) and self.falls_short(model, Role.HOLDOUT):
                patterns = Surroundings(model, away, geometry)
                models["element patterns"] = self._surveyed("patterns", patterns, model, (2, 1))
        return _choose(models, self.held(at_home=False))

    def _surveyed(self, name: str, fit: Surroundings, model: Model, steps: Sequence[int]) -> Model:
        for done, count in enumerate(steps):
            self._progress(f"Fitting {name}", done, len(steps))
            geometry = fit.improve(model, count).geometry
            model = self._with_leaks(replace(self.broadside[0], geometry=geometry))
        self._progress(f"Fitting {name}", len(steps), len(steps))
        return model

    def _with_leaks(self, model: Model) -> Model:
        around = np.isin(self.readings.number, self._near_home().number)
        around |= np.isin(self.readings.role, [Role.SURVEY, Role.LEAKS])
        return self._with_flex(fit_leaks(self._with_flex(model), self.readings[around]))

    def _with_flex(self, model: Model) -> Model:
        held = self.held(at_home=False)
        fixed_db, freed_db = (self.error_db(replace(model, flex=f), held) for f in (False, True))
        flexes = fixed_db > max(freed_db + FLEX_GAIN_DB, AWAY_GOOD_DB)
        return replace(model, flex=self.job.has_phase and flexes)

    def _near_home(self) -> Readings:
        """A few readings of each chain from broadside: they show the sum of its leaks."""
        links = self.readings.of(Role.LINKS)
        rows = [np.flatnonzero(links.chain == j)[:HOME_READINGS_A_CHAIN] for j in self.job.chains]
        return links[np.sort(np.concatenate(rows))]

    def _links(self, roles: list[Role], solve: Callable[[Readings], LinkFit]) -> LinkFit:
        """Fitted again without its outliers, until there are none."""
        for _ in range(OUTLIER_ROUNDS):
            own = self.readings.of(*roles)
            links = self._kept((len(roles), own.number.tobytes()), partial(solve, own))
            if not self._drop(links.outliers):
                break
        return links

    def _misses(self, model: Model, readings: Readings) -> Ints:
        """The numbers of those that the model misses by far more than it does the others."""
        if not len(readings):
            return readings.number
        miss, power = rms(model.residual(readings), 1) ** 2, rms(readings.s21, 1) ** 2
        limit = max(OVER_USUAL_MISS * np.median(miss), LEAST_MISS * np.median(power))
        return readings.number[miss > limit]

    def _drop(self, numbers: Ints) -> bool:
        """What reads the same twice, or goes wrong this often, is the array's doing and stays."""
        suspects = self.readings[np.isin(self.readings.number, numbers)]
        what = np.column_stack([suspects.chain, suspects.direction_deg, suspects.states])
        _, which, count = np.unique(what, axis=0, return_inverse=True, return_counts=True)
        numbers = suspects.number[count[which.ravel()] == 1]
        kept = len(self.readings) - len(numbers)
        if not len(numbers) or kept < (1 - MOST_OUTLIERS) * len(self.all_readings):
            return False
        self.readings = self.readings.without(numbers)
        return True

    def _kept(self, key: Any, work: Callable[[], Part]) -> Part:
        if key not in self._known:
            self._known[key] = work()
        part: Part = self._known[key]
        return part


def _choose(models: dict[str, Model], held: Readings) -> tuple[Model, list[Trial]]:
    """From the plainest to the richest."""
    errors_db = {name: model.nmse_db(held) for name, model in models.items()}
    best = next(iter(models))
    for name, error_db in errors_db.items():
        if error_db is None or error_db < (errors_db[best] or 0) - LEAST_GAIN_DB:
            best = name
    return models[best], [Trial(name=k, nmse_db=v, chosen=k == best) for k, v in errors_db.items()]
