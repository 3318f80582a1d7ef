"""Cases in the form of proto/payment-vectors.json. `python -m tests.payments.vectors` prints that file."""

import json

import numpy as np

from tests.payments.studies import FAMILIES, FEATURES, RESPONSES, formula_study, make_study, release
from tglm_dist.lab.populations import draw_coefficients
from tglm_dist.mechanism.checks import is_off
from tglm_dist.mechanism.payments import earnings, payments
from tglm_dist.mechanism.predictions import predictor
from tglm_dist.mechanism.prior import Prior, as_vector, first_prior, next_prior
from tglm_dist.protocol import rounding
from tglm_dist.study.rows import answered, design, offsets
from tglm_dist.study.study_file import study_from_json

PAYMENT = {"currency": "USD", "min": "0.5", "max": "2"}
WAGES = [
    {"name": "age", "min": -20, "max": 60, "optional": True},
    {"name": "wage", "min": 50, "max": 5000, "optional": True},
    {"name": "area", "levels": ["town", "city", "farm"]},
    {"name": "note", "levels": ["no", "yes"], "optional": True},
]
VISITS = [*FEATURES, {"name": "years", "min": 0.25, "max": 5}, RESPONSES["poisson"]]


def studies():
    for family in FAMILIES:
        for rule in ("standard", "robust"):
            yield f"{family}, {rule}", make_study(family, payment=PAYMENT | {"rule": rule})
    yield "no intercept", make_study(intercept=False)
    yield "a wide logistic prior", make_study("logistic", prior={"spread": 6})
    yield "a very wide Poisson prior", formula_study("y ~ age", "poisson", prior={"spread": 10})
    yield "an exposure", formula_study("y ~ sqrt(age) + area + offset(log(years))", "poisson", VISITS)
    yield "products and declines", formula_study("log(wage) ~ age * area + I(age**2)", questions=WAGES)
    yield "checks", formula_study("log(wage) ~ area", questions=WAGES, checks={"share": 0.1})
    yield "checks of a level", make_study("logistic", checks={"share": 0.1, "stake": "0.75"})
    keys = {"payment": PAYMENT | {"lottery": 1.0}, "checks": {"share": 0.5, "tolerance": 100}}
    yield "a lottery with checks", formula_study("wage ~ age", questions=WAGES, **keys)


def reports(study, count, rng):
    for _ in range(count):
        row = []
        for question in study.questions:
            low, high = question.bounds
            # Some numbers are beyond their bounds.
            number = round(low + (high - low) * (1.2 * rng.random() ** 2 - 0.03), 2)
            number = float(round(number)) if question.name in study.whole else number
            answer = float(rng.integers(len(question.levels))) if question.levels else number
            row.append(None if question.optional and rng.random() < 0.15 else answer)
        report = {"row": row, "group": int(rng.integers(2))}
        if study.checks and rng.random() < 0.7:
            near = round((row[study.paid.response.at] or 700) * rng.uniform(0.9, 1.1), 2)
            report["true"] = float(rng.integers(2)) if study.response.levels else near
        yield report | ({"draw": rng.random()} if study.payment.lottery else {})


def outcome(case, row, group, true=None, draw=None):
    """By the product's own code, from the case's JSON."""
    study, prior = study_from_json(json.dumps(case["study"])), Prior.model_validate(case["prior"])
    groups = [as_vector(study.paid, each) for each in case["group_coefficients"]]
    estimate, rows = release(study, groups[0], groups), np.array([row], dtype=float)
    p = q = None
    if answered(study.paid, rows)[0]:
        x, y = design(study.paid, rows)
        (p,), (q,) = predictor(study, prior, 0).both(x, y, groups[1 - group], offsets(study.paid, rows))
    off = np.array([False]) if true is None else is_off(study, rows, np.array([true]))
    earned = earnings(study, prior, estimate, group, rows, off)
    amount = payments(study, prior, estimate, group, rows, off=off, draws=np.array([draw]))
    return {"p": p, "q": q, "off": bool(off[0]), "earned": int(earned[0]), "amount": int(amount[0])}


def cases(seed, count):
    rng = np.random.default_rng(seed)
    for name, study in studies():
        first = first_prior(study)
        theta, other = draw_coefficients(study, first, rng, 2).T
        error = np.cov(draw_coefficients(study, first, rng, 20)) / 50
        groups = [theta + (other - theta) * step for step in (0.1, -0.1)]
        shape = {"dispersion": first.dispersion * 0.7, "overdispersion": 2.5, "tail_share": 0.6}
        later = next_prior(study, release(study, theta, groups, covariance=error.tolist(), **shape))
        for when, prior in (("first", first), ("later", later)):
            case = {
                "name": f"{name}; {when} round",
                "study": json.loads(study.model_dump_json()),
                # As version 0.1.0 signed it, wherever that says the same.
                "prior": prior.model_dump(exclude_defaults=True) | {"releases": prior.releases},
                "group_coefficients": release(study, theta, groups).group_coefficients,
            }
            yield case | {"reports": [each | outcome(case, **each) for each in reports(study, count, rng)]}


def rounded(group_key, agent, earned, unit, least, most, **_):
    draws = rounding.draws(bytes.fromhex(group_key), [agent])
    amounts = rounding.rounded(np.array([earned]), draws, unit, least, most)
    return {"draw": float(draws[0]), "amount": int(amounts[0])}


def roundings(seed):
    rng = np.random.default_rng(seed)
    for unit, least, most in ((10_000, 500_000, 2_000_000), (10**6, 0, 300 * 10**6), (1000, 1250, 3700)):
        for earned in (least, least + 1, most - 1, most, *rng.integers(least, most, 6).tolist()):
            case = {"group_key": rng.bytes(32).hex(), "agent": int(rng.integers(1, 2**50))}
            case |= {"earned": earned, "unit": unit, "least": least, "most": most}
            yield case | rounded(**case)


if __name__ == "__main__":
    parts = {"cases": cases(0, 8), "rounding": roundings(0)}
    listed = (f'"{name}": [\n' + ",\n".join(map(json.dumps, each)) + "\n]" for name, each in parts.items())
    print("{" + ", ".join(listed) + "}")
