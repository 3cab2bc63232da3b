"""A small seeded cohort, and one way of writing it down."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

TERMS = "factor(ses) + x * age"
OUTCOMES = ["y", "score", "visits", "hits", "grade", "event", "cause"]
TIMES = ["start", "entry", "stop"]
WEIGHTS = ["one", "count", "w"]


def cohort(n, seed):
    """Outcomes of every kind, with tied times, and risks and rates well away from their bounds."""
    rng, rows = np.random.default_rng(seed), np.arange(n)
    x, ses, age = rng.permutation(rows % 2), rng.permutation(rows % 3) + 1, rng.uniform(40, 70, n)
    eta = 0.3 * x + 0.1 * ses + 0.01 * (age - 55) + rng.normal(0, 0.7, n)[rows // 3]
    failure, loss = 4 * rng.weibull(1.2, n) * np.exp(-eta / 2), rng.uniform(2, 9, n)
    stop, event = np.ceil(8 * np.minimum(failure, loss)) / 8, 1 * (failure < loss)
    columns = {
        "id": rows,
        "family": rows // 3,
        "town": rows // 6,
        "region": rows // 6 % 2,
        "x": x,
        "ses": ses,
        "age": age,
        "y": 1 * (eta + rng.logistic(size=n) > 0.7),
        "score": eta + rng.normal(size=n),
        "visits": rng.poisson(3 * np.exp(eta)),
        "grade": np.digitize(eta + rng.logistic(size=n), [-0.3, 1]),
        "start": 0.0,
        "entry": np.where(rows % 4 == 0, np.floor(2 * stop) / 8, 0.0),
        "stop": stop,
        "event": event,
        "cause": event * rng.choice([1, 1, 2], n),
        "stayed": 1 * (rng.random(n) < 0.8 + 0.1 * x),
        "one": 1,
        "count": rng.integers(1, 4, n),
        "w": rng.integers(50, 250, n) / 100,
        "hits": rng.binomial(9, 1 / (1 + np.exp(-eta - rng.normal(size=n)))),
        "bmi": 25 + 12 * np.abs(eta - 0.3) + rng.uniform(-8, 2, n),
    }
    return pd.DataFrame(columns)


@dataclass(frozen=True, eq=False)
class Study:
    """The data, and what a user must write differently to ask the same questions of them."""

    data: pd.DataFrame
    people: pd.DataFrame  # those to predict for
    edits: dict = field(default_factory=dict)  # replacements in the formula's text
    options: dict = field(default_factory=dict)
    store: Callable = pd.DataFrame
    store_new: Callable = pd.DataFrame
    names_people: bool = False
    age_unit: float = 1.0
    age_origin: float = 0.0
    time_unit: float = 1.0
    time_origin: float = 0.0

    @classmethod
    def of(cls, data):
        people = data.head(3).assign(x=[0, 1, 1], ses=[1, 2, 3], entry=0.0, stop=2.0)
        return cls(data, people.assign(**dict.fromkeys(WEIGHTS, 1)))

    @property
    def new(self):
        return self.store_new(self.people)

    @property
    def path(self):
        """The people to predict for, as the three stretches of one person's follow-up."""
        ends = self.time([0.25, 0.75, 2, 3])
        return self.store_new(self.people.assign(entry=ends[:-1], stop=ends[1:]))

    def write(self, text):
        for old, new in self.edits.items():
            text = text.replace(old, new)
        return text

    def age(self, years):
        return np.multiply(years, self.age_unit) + self.age_origin

    def time(self, years):
        return np.multiply(years, self.time_unit) + self.time_origin

    def in_years(self, answer, columns):
        return answer.assign(**((answer[columns] - self.time_origin) / self.time_unit))

    def edited(self, edits):
        return replace(self, edits=self.edits | edits)

    def converted(self, columns, convert):
        """With `columns` in other units, in the fitted and the new rows alike."""
        data, people = (rows.assign(**convert(rows[columns])) for rows in (self.data, self.people))
        return replace(self, data=data, people=people)
