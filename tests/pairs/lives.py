"""Follows each animal's life and writes down what a crew would record. It shares no code with bayescr.

A study is a model's name and a set of switches. Each switch turns on one feature of the data or one option.
"""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

PERIODS, FIXED = 5, 1
"""The number of periods, and the one (from 0) in which the switch `fixed` fixes the main rate."""
RAIN = np.array([0.5, -1.0, 1.0, -0.5, 0.0])
REPORTING, FIDELITY, RETENTION, ACCURACY, READING_RATE = 0.4, 0.85, 0.85, 0.9, 2.0
GAP, EASY_SHARE, FIXED_VALUE, LEAVE, STAY_AWAY, TOGETHER = 2.0, 0.4, 0.45, 0.2, 0.4, 4.0
MOVES, ASSIGNED, NEXT_YEAR = np.array([0.2, 0.35]), np.array([0.8, 0.6]), 0.35
WITH_ENTRY = ("closed", "js", "jstl", "ret", "robust")
"""In these studies an animal is marked when it is first caught. In the others, marked animals are released."""


def expit(x):
    return 1 / (1 + np.exp(-x))


@dataclass(frozen=True)
class Study:
    model: str
    on: frozenset

    def __contains__(self, switch):
        return switch in self.on

    def __str__(self):
        return "-".join([self.model, *sorted(self.on)])

    @property
    def intervals(self):
        return np.array([1, 2, 1, 2] if "unequal_intervals" in self else [1] * 4, float)

    @property
    def elapsed(self):
        return np.cumsum([0, *self.intervals])

    @property
    def visits(self):
        return 3 if self.model == "robust" else 2 if "visits" in self else 1

    @property
    def unsampled(self):
        """The period in which nobody looks for the living, if there is one."""
        return None if "unsampled" not in self else 4 if self.model == "known_fate" else 2

    @property
    def has_tags(self):
        return self.model in ("jstl", "tag_loss")

    @property
    def has_states(self):
        return self.model == "multistate" or "unknown_states" in self

    @property
    def has_deaths(self):
        return self.model in ("live_dead", "recovery", "known_fate") or "deaths" in self

    def effects(self, j, animal):
        """What the switches add to the logit of the main rate: survival, or capture in a closed population."""
        terms = {
            "groups": lambda: 0.6 * (animal["site"] == "B"),
            "covariates": lambda: 0.25 * (animal["mass"] - 16),
            "varying_covariates": lambda: 0.5 * animal["fed"],
            "occasion_covariates": lambda: 0.4 * RAIN[j],
            "ages": lambda: -0.9 * (animal["Age"] < 1),
            "unknown_factor": lambda: -0.8 * (animal["sex"] == "M"),
            "definition": lambda: -0.6 * (0.5 < self.elapsed[j] < 3.5),
            "trend": lambda: -0.12 * self.elapsed[j],
            "transience": lambda: -0.7 * animal["first_interval"],
        }
        return sum(term() for name, term in terms.items() if name in self)

    def survival(self, j, animal):
        """Per unit of time."""
        if "fixed" in self and j == FIXED:
            return FIXED_VALUE
        by_state = -0.5 * (animal["state"] == "B") if self.model == "multistate" else 0
        return expit(1.5 + by_state + self.effects(j, animal))

    def detection(self, j, animal):
        """Of an animal in the class that is harder to catch."""
        if self.model == "closed" and "fixed" in self and j == FIXED:
            return FIXED_VALUE
        linear = {"closed": -0.8, "robust": -0.4}.get(self.model, 0.2)
        if self.model == "closed":
            linear = linear + self.effects(j, animal)
        elif "groups" in self:
            linear = linear - 0.4 * (animal["site"] == "B")
        if self.model == "multistate":
            linear = linear + 0.6 * (animal["state"] == "B")
        if "trap_response" in self:
            linear = linear + 0.7 * animal["seen_before" if self.model == "cjs" else "caught_before"]
        return expit(linear)


@dataclass
class Lives:
    """A row for each animal, or for each set of tags when animals are tagged again as new."""

    animals: pd.DataFrame
    fed: np.ndarray
    records: np.ndarray
    """(row, visit): "0", "." for not looked for, or what was recorded. "2" is a death in the interval before."""
    truth: dict = field(default_factory=dict)


class Simulation:
    def __init__(self, study, size, seed):
        self.study, self.size, self.rng = study, size, np.random.default_rng(seed)
        site_b = self.chance(0.45) & ("groups" in study)
        male = self.chance(np.where(site_b, 0.8, 0.25))
        heavier = self.rng.binomial(
            2, np.where(male, 0.85, 0.15)
        )  # Males are heavier, and more of them are in B.
        self.animal = {
            "site": np.where(site_b, "B", "A"),
            "sex": np.where(male, "M", "F"),
            "mass": 14.0 + 2 * heavier,
            "state": np.where(self.chance(expit(-1 + 1.5 * male + 0.8 * site_b)), "B", "A"),
        }
        self.age_at_marking = self.chance(0.6) * 1.0 * ("ages" in study)
        self.fed = (np.arange(PERIODS) >= self.rng.choice([0, 3, PERIODS], size)[:, None]) * 1.0
        shares = [0.4, 0.15, 0.15, 0.15, 0.15] if study.model in WITH_ENTRY else [0.25, 0.25, 0.25, 0.25, 0]
        if study.unsampled == 2 and study.model not in WITH_ENTRY:
            shares = [0.4, 0.3, 0, 0.3, 0]
        self.entry = self.rng.choice(PERIODS, size, p=shares) * (study.model != "closed")
        self.is_easy = self.chance(EASY_SHARE) & ("classes" in study)
        self.is_branded = self.chance(0.5) & ("untagged" in study)
        self.is_remote = self.chance(0.4) & ("uneven_exposure" in study)
        self.alive, self.lost, self.sexed, self.away, self.caught_before = np.zeros((5, size), bool)
        self.marked_in, self.next_breeding = np.full(size, -1), self.entry.copy()
        self.tags = np.zeros((size, 2), bool)
        self.records = np.full((size, PERIODS * study.visits), "0", object)
        self.retired, self.present, self.living = [], [], []

    def chance(self, p):
        return self.rng.random(self.size) < p

    def run(self):
        study = self.study
        for j in range(PERIODS):
            self.alive |= self.entry == j
            self.describe(j)
            here = self.alive & ~self.away & ((self.next_breeding == j) | (study.model != "ret"))
            self.present.append(here)
            self.living.append(self.alive.copy())
            if study.model == "robust":
                self.caught_before[:] = False
                self.is_easy = self.chance(EASY_SHARE) & ("classes" in study)
            for visit in range(study.visits):
                self.look(j, visit, here & self.alive)
            if j < PERIODS - 1 and study.model != "closed":
                self.describe(j)
                self.live_on(j)
        return self.written_down()

    def describe(self, j):
        """The variables that change through an animal's life."""
        since = self.study.elapsed[j] - self.study.elapsed[np.where(self.marked_in < 0, j, self.marked_in)]
        before = self.records[:, max(j * self.study.visits - self.study.visits, 0) : j * self.study.visits]
        self.animal |= {
            "fed": self.fed[:, j],
            "Age": self.age_at_marking + since,
            "first_interval": since == 0,
        }
        self.animal["seen_before"] = ~np.isin(before, ["0", "."]).all(axis=1)

    def look(self, j, visit, here):
        study, column = self.study, j * self.study.visits + visit
        is_skipped = j == study.unsampled and (study.model != "robust" or visit == 1)
        missed_out = is_skipped | (self.is_remote & (j == 3) & (self.entry < j))
        was_dead = self.records[:, column] == "2"
        self.records[missed_out & ~was_dead, column] = "."
        caught = here & ~missed_out & self.chance(self.chance_of_capture(j))
        if study.model not in WITH_ENTRY:
            caught |= (self.entry == j) & (visit == 0)
        if study.has_tags:
            caught = self.handle_tags(caught, column)
        is_new = caught & (self.marked_in < 0)
        self.marked_in[is_new] = j
        self.records[caught, column] = self.codes()[caught]
        self.sexed |= caught & self.chance(0.25)
        self.caught_before |= caught
        removed = caught & self.chance(
            np.where(is_new, 0.1 * ("never_released" in study), 0.1 * ("removals" in study))
        )
        self.lost |= removed
        self.alive &= ~removed

    def chance_of_capture(self, j):
        study = self.study
        if study.model == "known_fate":
            return 1.0
        if study.model == "recovery" and "recaptures" not in study:
            return 0.0
        p = study.detection(j, self.animal | {"caught_before": self.caught_before})
        odds = p / (1 - p) * np.exp(GAP * self.is_easy)
        p = odds / (1 + odds)
        return p if study.model == "robust" else 1 - (1 - p) ** (1 / study.visits)

    def handle_tags(self, caught, column):
        """An animal with no tag left is known by a brand, tagged again as new, or not recorded."""
        is_bare = caught & (self.marked_in >= 0) & ~self.tags.any(axis=1) & ~self.is_branded
        if "recycling" in self.study:
            self.retired.append((np.flatnonzero(is_bare), self.records[is_bare].copy()))
            self.records[is_bare, :column] = np.where(self.records[is_bare, :column] == ".", ".", "0")
            self.marked_in[is_bare] = -1
        else:
            caught = caught & ~is_bare
        is_new = caught & (self.marked_in < 0)
        self.tags[is_new] = np.column_stack([np.ones(self.size, bool), self.chance(0.7)])[is_new]
        return caught

    def codes(self):
        if self.study.has_tags:
            return np.char.add(*np.where(self.tags, "+", "-").T)
        if self.study.has_states:
            is_known = self.chance(ASSIGNED[(self.animal["state"] == "B") * 1]) | (
                "unknown_states" not in self.study
            )
            return np.where(is_known, self.animal["state"], "U")
        return np.full(self.size, "1")

    def live_on(self, j):
        study, length = self.study, self.study.intervals[j]
        dies = self.alive & ~self.chance(study.survival(j, self.animal) ** length)
        self.alive &= ~dies
        if study.has_deaths:
            is_found = self.chance(REPORTING)
            if (
                study.model == "known_fate"
            ):  # A remote animal's signal is not heard, whether it is alive or dead.
                is_found = ~(self.is_remote & (j + 1 == 3))
            self.records[dies & is_found & (self.marked_in >= 0), (j + 1) * study.visits] = "2"
        if study.model == "live_dead":
            self.away |= self.alive & ~self.chance(FIDELITY**length)
        if study.model == "robust":
            stay_away = LEAVE if "random_emigration" in study else STAY_AWAY
            self.away = self.alive & self.chance(np.where(self.away, stay_away, LEAVE))
        if study.has_states:
            in_b = self.animal["state"] == "B"
            self.animal["state"] = np.where(in_b ^ self.chance(MOVES[in_b * 1]), "B", "A")
        self.next_breeding = np.where(
            self.next_breeding == j, j + 2 - self.chance(NEXT_YEAR), self.next_breeding
        )
        if study.has_tags:
            self.shed_tags(RETENTION**length, TOGETHER if "dependence" in study else 1)

    def shed_tags(self, kept, together):
        """Each of the four outcomes has a weight, and ending with no tag is `together` times as likely."""
        outcomes = np.array([[True, True], [True, False], [False, True], [False, False]])
        each = np.where(self.tags[:, None], np.where(outcomes, kept, 1 - kept), ~outcomes)
        weights = each.prod(axis=2) * [1, 1, 1, together]
        drawn = self.rng.random((self.size, 1)) * weights.sum(axis=1, keepdims=True)
        self.tags = outcomes[(drawn > weights.cumsum(axis=1)).sum(axis=1)]

    def written_down(self):
        rows = np.concatenate([np.arange(self.size), *(animals for animals, _ in self.retired)])
        records = np.vstack([self.records, *(records for _, records in self.retired)])
        records[self.records[rows] == "."] = "."
        animals = pd.DataFrame({name: self.animal[name] for name in ("site", "mass")})
        animals = animals.assign(sex=np.where(self.sexed, self.animal["sex"], ""), start=self.age_at_marking)
        animals = animals.assign(brand=np.where(self.is_branded, "yes", "no"), lost=self.lost).iloc[rows]
        animals["lost"] &= np.arange(len(rows)) < self.size
        was_seen = ~np.isin(records, ["0", "."]).all(axis=1)
        return Lives(
            animals[was_seen].reset_index(drop=True),
            self.fed[rows][was_seen],
            records[was_seen],
            self.counts(),
        )

    def counts(self):
        """An animal counts from the first sampled occasion on which it could have been caught."""
        present, marked = np.array(self.present), self.marked_in >= 0
        is_sampled = np.arange(PERIODS) != self.study.unsampled
        has_entered = (present & is_sampled[:, None]).cumsum(axis=0) > 0
        return {
            "N": has_entered[-1].sum(),
            "N_j": (np.array(self.living) & has_entered).sum(axis=1),
            "present": present.sum(axis=1),
            "living": np.array(self.living),
            "female_share": np.mean(self.animal["sex"][marked] == "F"),
        }


def simulate(study, size, seed):
    """Follow `size` animals through a study."""
    simulation = Simulation(study, size, seed)
    lives = simulation.run()
    if study.model == "misread":
        lives.records = _reads(simulation, lives)
    return lives


def _reads(simulation, lives):
    """Each live animal is read a number of times, and some reads land on another mark that is in use."""
    rng, entry, counts = simulation.rng, simulation.entry, np.zeros(lives.records.shape, int)
    for j in range(PERIODS):
        in_use, looked_for = np.flatnonzero(entry < j), lives.records[:, j] != "."
        readable = in_use[lives.truth["living"][j, in_use] & looked_for[in_use]]
        spread = rng.gamma(2, 0.5, len(readable)) if "uneven_reads" in simulation.study else 1
        read = np.repeat(readable, rng.poisson(READING_RATE * spread, len(readable)))
        if len(read):
            other = in_use[
                (np.searchsorted(in_use, read) + rng.integers(1, len(in_use), len(read))) % len(in_use)
            ]
            counts[:, j] = np.bincount(
                np.where(rng.random(len(read)) < ACCURACY, read, other), minlength=len(entry)
            )
        counts[entry == j, j] = 1
    return np.where(lives.records == ".", ".", counts.astype(str))
