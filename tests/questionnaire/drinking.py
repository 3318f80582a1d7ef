"""A questionnaire with every kind of question, and a table for it whose derived columns pandas works out."""

import tomllib

import numpy as np
import pandas as pd

from tglm_dist.study.study import Study

TEXT = """\
name = "drinking"
privacy = { epsilon = 100 }
payment = { currency = "USD", min = 1, max = 2 }
rounds = { min_reports = 2 }
summaries = {}

[scales.often]
levels = ["never", "some", "most"]
labels = ["Never", "Some days", "Most days"]
values = [0, 1, 3]

[[questions]]
name = "age"
text = "How old are you?"
min = 14
max = 80
whole = true

[[questions]]
name = "too_young"
end_if = "age < 18"
text = "Thank you."

[[questions]]
name = "arm"
levels = ["facts", "story"]
assigned = [1, 3]

[[questions]]
name = "leaflet"
note = true
text = "Please read this."
versions = [{ when = 'arm == "story"', text = "Meet Sam." }]

[[questions]]
name = "drinks"
text = "Do you drink?"
levels = ["no", "yes"]
optional = true

[[questions]]
name = "units"
text = "How many units a week?"
min = 0
max = 40
show_if = 'drinks == "yes"'
otherwise = 0

[[questions]]
name = "why"
text = "Why do you drink?"
levels = ["taste", "stress", "company", "none of these"]
labels = ["The taste", "Stress, or worry", "Company", "None of these"]
multiple = true
exclusive = ["none of these"]
show_if = 'drinks == "yes"'
optional = true

[[questions]]
name = "mood"
text = "How often did you feel…"
scale = "often"
items = [
    { name = "low", text = "low?" }, { name = "tense", text = "tense?" }, { name = "calm", text = "calm?" }
]
optional = true

[[questions]]
name = "distress"
sum = ["mood"]
reversed = ["calm"]
min_answered = 2

[[models]]
name = "stress"
family = "logistic"
formula = "why[stress] ~ arm + age"

[[models]]
name = "units"
family = "linear"
formula = "units ~ I(age >= 50) + value(low)"

[[models]]
name = "distress"
family = "linear"
formula = "distress ~ age + why[taste]"
subset = 'arm == "story" and not why["none of these"]'
"""
KEYS = tomllib.loads(TEXT)
STUDY = Study.model_validate(KEYS)
WHY = ["taste", "stress", "company", "none of these"]
LABELS = ["The taste", "Stress, or worry", "Company", "None of these"]
ITEMS = ["low", "tense", "calm"]


def study_with(**keys):
    return Study.model_validate(KEYS | keys)


def table(n, seed=0):
    """As it would be exported, with the ticks in one cell."""
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame(
        {"age": rng.integers(14, 81, n), "arm": rng.choice(["facts", "story"], n, p=[0.3, 0.7])}
    )
    frame["drinks"] = rng.choice(["no", "yes", None], n, p=[0.2, 0.7, 0.1])
    for item in ITEMS:
        frame[item] = rng.choice(["never", "some", "most", None], n, p=[0.4, 0.3, 0.2, 0.1])
    frame["units"] = (12 + 4 * (frame.age >= 50) + 3 * (frame.low == "most") + rng.uniform(-9, 9, n)).round(1)
    ticked = rng.random((n, 3)) < np.c_[np.full(n, 0.5), 0.2 + 0.3 * (frame.arm == "story"), frame.age / 100]
    frame["why"] = [";".join(np.array(WHY[:3])[each]) or WHY[3] for each in ticked]
    frame.loc[rng.random(n) < 0.1, "why"] = None
    frame.loc[frame.drinks != "yes", ["units", "why"]] = None
    frame.loc[frame.age < 18, ["drinks", "units", "why", *ITEMS]] = None
    return frame


def worked_out(frame):
    """For statsmodels: those who were not screened out, with a column for each term."""
    frame = frame[frame.age >= 18].copy()
    frame.loc[frame.drinks == "no", "units"] = 0
    for level, name in zip(WHY, [*WHY[:3], "none"], strict=True):
        frame[name] = frame.why.map(lambda cell, level=level: level in cell.split(";"), "ignore").astype(
            float
        )
    worth = frame[ITEMS].apply(lambda column: column.map({"never": 0, "some": 1, "most": 3})).astype(float)
    frame["low_value"], frame["older"] = worth.low, (frame.age >= 50).astype(float)
    worth["calm"] = 3 - worth.calm
    frame["distress"] = (3 * worth.mean(axis=1)).where(worth.count(axis=1) >= 2)
    return frame
