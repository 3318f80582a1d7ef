"""Random questionnaires with every kind of element, and random answers to them."""

import numpy as np

from tglm_dist.study.study import Study

COMMON = {
    "name": "random",
    "privacy": {"epsilon": 8.0, "sensitive_epsilon": 1.0},
    "payment": {"currency": "USD", "min": 1, "max": 2},
}
LEVELS = ["a", "b b", "c", "none"]


def pick(rng, options):
    return options[rng.integers(len(options))]


def random_condition(rng, tests, depth=0):
    match rng.integers(6) if depth < 2 else 5:
        case 0:
            return f"not ({random_condition(rng, tests, depth + 1)})"
        case 1 | 2:
            left, right = (random_condition(rng, tests, depth + 1) for _ in range(2))
            return f"({left} {pick(rng, ['and', 'or'])} {right})"
    return pick(rng, tests)


def random_keys(rng, size=12):
    """As a study file would have them. Some of its questions may be out of reach."""
    tables = [
        {"name": "x", "min": 0, "max": 4, "whole": True},
        {"name": "y", "min": -1, "max": 3, "optional": True},
    ]
    tests, scorable, arms = ["x > 1", "y <= 0.5", "y < x", "answered(y)", "x in [0, 3]"], ["x", "y"], []
    for name in (f"q{number}" for number in range(size)):
        kind = pick(
            rng,
            ["number", "choice", "ticks", "grid"] * 2 + ["arm", "score", "score", "indicator", "note", "end"],
        )
        table, when = {"name": name}, random_condition(rng, tests)
        if kind in ("number", "choice", "ticks", "grid", "note"):
            table |= {"show_if": when} if rng.random() < 0.7 else {}
            table |= {"versions": [{"when": pick(rng, arms), "text": "Other"}]} if arms else {}
        if kind in ("number", "choice", "ticks", "grid"):
            table |= {"optional": bool(rng.random() < 0.5), "sensitive": bool(rng.random() < 0.15)}
            if "show_if" in table and rng.random() < 0.5:
                table["otherwise"] = {"number": 0, "ticks": pick(rng, [[], ["none"]])}.get(kind, "c")
        if kind == "number":
            table |= {"min": 0, "max": 4, "whole": bool(rng.random() < 0.5)}
            tests += [f"{name} {pick(rng, ['<', '>=', '!=', '=='])} {pick(rng, [0, 2, 'x'])}"]
        elif kind == "choice":
            table |= {"levels": LEVELS, "values": [0, 0.1, 4, 0.7]}
            tests += [f'{name} != "b b"', f'{name} in ["a", "c"]', f"{name} > 0.5", f"not answered({name})"]
        elif kind == "ticks":
            table |= {"levels": LEVELS, "multiple": True} | pick(
                rng, [{}, {"exclusive": ["none"]}, {"max_ticks": 2}]
            )
            tests += [f"{name}[b b]", f"not {name}[none]"]
        elif kind == "grid":
            table |= {"levels": LEVELS, "values": [0, 1, 2, 4], "items": [f"{name}a", f"{name}b", f"{name}c"]}
            tests += [f'{name}b == "c"', f"answered({name})"]
        elif kind == "arm":
            table |= {"levels": ["one", "two"], "assigned": [1, 3]}
            arms.append(f'{name} == "one"')
            tests.append(arms[-1])
        elif kind == "score":
            items = rng.permutation(scorable[2:] or ["x"])[:3].tolist()
            table |= {pick(rng, ["sum", "mean"]): items, "reversed": items[: rng.integers(2)]}
            table |= pick(rng, [{}, {"min_answered": 1}])
            tests += [f"{name} >= 2"]
        elif kind == "indicator":
            table["indicator"] = when
            tests.append(name)
        else:
            table |= {"note": True} if kind == "note" else {"end_if": f"x == 4 and {when}"}
            table["text"] = "Some **words**"
        scorable += [name] * (kind in ("number", "choice", "grid"))
        tables.append(table)
    tables.append({"name": "secret", "levels": ["no", "yes"], "sensitive": True})
    models = [
        {"family": "logistic", "formula": "secret ~ x"},
        {"family": "linear", "formula": f"y ~ I({pick(rng, tests)})", "subset": random_condition(rng, tests)},
    ]
    return COMMON | {"questions": tables, "models": models}


def random_study(rng, size=12):
    return Study.model_validate(random_keys(rng, size))


def random_answers(study, rng, n):
    """An answer or a decline to every question, on the path or not, and NaN for what is derived."""
    answers = np.hstack([element.draw(rng, n) for element in study.elements])
    for element in study.elements:
        if element.asks and element.optional:
            width = 1 if element.kind == "ticks" else len(element.places)
            declined = np.broadcast_to(rng.random((n, width)) < 0.25, (n, len(element.places)))
            answers[:, element.span][declined] = np.nan
    return answers
