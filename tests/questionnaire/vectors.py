"""Writes proto/questionnaire-vectors.json: `python -m tests.questionnaire.vectors`.

Each case's outcome is worked out by hand below. Only the terms come from the code.
"""

import json
from pathlib import Path

from tglm_dist.study.study_file import study_from_keys

FILE = Path(__file__).parents[2] / "proto" / "questionnaire-vectors.json"
COMMON = {"name": "s", "privacy": {"epsilon": 1.0}, "payment": {"currency": "USD", "min": 1, "max": 2}}
NO_YES = ["no", "yes"]
_ = None


def case(answers, shown, models, row=None, fault=None, versions=None):
    keys = {"answers": answers, "row": row or answers, "shown": shown.split(), "versions": versions or {}}
    return keys | {"models": [bool(each) for each in models], "fault": fault}


def linear(formula, **keys):
    return {"family": "linear", "formula": formula} | keys


FORMS = [
    (
        "A chain of follow-ups. `otherwise` stands in after a no, and not after a decline.",
        [
            {"name": "age", "min": 10, "max": 99},
            {"name": "ever", "levels": NO_YES, "optional": True},
            {"name": "lately", "levels": NO_YES, "optional": True, "show_if": 'ever == "yes"'},
            {"name": "days", "min": 0, "max": 30, "show_if": 'lately == "yes"', "otherwise": 0},
        ],
        [linear("days ~ age"), linear("age ~ ever", subset='not (lately == "yes")')],
        [
            case([30, 1, 1, 12], "age ever lately days", [1, 0]),
            case([30, 1, 0, _], "age ever lately", [1, 1], [30, 1, 0, 0]),
            case([30, 0, _, _], "age ever", [1, 0], [30, 0, _, 0]),
            case([30, 0, _, 0], "age ever", [1, 0]),
            case([30, _, _, _], "age ever", [0, 0]),
            case([30, 1, _, _], "age ever lately", [0, 0]),
            case([120, 1, 1, 45], "age ever lately days", [1, 0], [99, 1, 1, 30]),
            case([30, 0, 1, 12], "age ever", [1, 0], [30, 0, _, 0], "off_path"),
            case([30, _, _, 0], "age ever", [0, 0], [30, _, _, _], "off_path"),
            case([30, 1, 1, _], "age ever lately days", [0, 0], fault="not_finite"),
        ],
    ),
    (
        "True, false and unknown.",
        [
            {"name": "a", "min": 0, "max": 9, "optional": True},
            {"name": "b", "min": 0, "max": 9, "optional": True},
            {"name": "both", "indicator": "a > 4 and b > 4"},
            {"name": "either", "indicator": "a > 4 or b > 4"},
            {"name": "less", "indicator": "a < b"},
            {"name": "silent", "indicator": "not answered(a)"},
            {"name": "hint", "note": True, "text": "A **hint**", "show_if": "not both"},
        ],
        [linear("a ~ either")],
        [
            case([5, 6, _, _, _, _], "a b", [1], [5, 6, 1, 1, 1, 0]),
            case([4, 4, 1, 1, 1, 1], "a b hint", [1], [4, 4, 0, 0, 0, 0]),
            case([5, _, _, _, _, _], "a b", [1], [5, _, _, 1, _, 0]),
            case([4, _, _, _, _, _], "a b hint", [0], [4, _, 0, _, _, 0]),
            case([_, _, _, _, _, _], "a b", [0], [_, _, _, _, _, 1]),
        ],
    ),
    (
        "Tick all that apply.",
        [
            {"name": "age", "min": 10, "max": 99},
            {"name": "why", "levels": ["cost", "time", "fear", "none"], "multiple": True}
            | {"exclusive": ["none"], "max_ticks": 2, "optional": True},
            {
                "name": "of",
                "levels": ["pain", "news"],
                "multiple": True,
                "show_if": "why[fear]",
                "otherwise": [],
            },
            {"name": "count", "sum": ["why"]},
        ],
        [{"family": "logistic", "formula": "of[pain] ~ age + why[cost]"}],
        [
            case([30, 1, 0, 1, 0, 1, 1, _], "age why of", [1], [30, 1, 0, 1, 0, 1, 1, 2]),
            case([30, 0, 0, 1, 0, 0, 0, 1], "age why of", [1]),
            case([30, 0, 0, 0, 1, _, _, _], "age why", [1], [30, 0, 0, 0, 1, 0, 0, 0]),
            case([30, _, _, _, _, _, _, _], "age why", [0]),
            case([30, 1, 0, 0, 1, 0, 0, 1], "age why", [1], fault="unknown_level"),
            case([30, 0, 0, 0, 0, 0, 0, 0], "age why", [1], fault="unknown_level"),
            case([30, 1, 1, 1, 0, 0, 0, 3], "age why of", [1], fault="unknown_level"),
            case([30, 1, _, 0, 0, 0, 0, _], "age why", [1], fault="unknown_level"),
            case([30, 1, 0, 0, 0, 1, 0, 1], "age why", [1], [30, 1, 0, 0, 0, 0, 0, 1], "off_path"),
        ],
    ),
    (
        "A grid, and scores with a reversed item and missing ones.",
        [
            {"name": "mood", "levels": ["never", "some", "most"], "values": [1, 2, 4], "optional": True}
            | {"items": ["low", "tense", "calm"]},
            {"name": "total", "sum": ["mood"], "reversed": ["calm"], "min_answered": 2},
            {"name": "average", "mean": ["low", "tense"]},
            {"name": "help", "levels": NO_YES, "show_if": "total >= 9", "otherwise": "no"},
        ],
        [linear("total ~ help")],
        [
            case([2, 1, 0, _, _, 1], "mood help", [1], [2, 1, 0, 10, 3, 1]),
            case([0, 1, 1, 12, 4, _], "mood", [1], [0, 1, 1, 6, 1.5, 0]),
            case([1, _, 2, _, _, _], "mood", [1], [1, _, 2, 4.5, _, 0]),
            case([2, _, _, _, _, _], "mood", [0]),
        ],
    ),
    (
        "Two ends, and an arm with wording of its own.",
        [
            {"name": "age", "min": 10, "max": 99, "optional": True},
            {"name": "young", "end_if": "age < 18", "text": "Thank you."},
            {"name": "local", "levels": NO_YES},
            {"name": "away", "end_if": 'local == "no"', "text": "Thank you."},
            {"name": "arm", "levels": ["facts", "story"], "assigned": [1, 3]},
            {"name": "gift", "min": 0, "max": 9, "text": "Give?", "show_if": "age > 20", "otherwise": 0}
            | {"versions": [{"when": 'arm == "story"', "text": "Give to Sam?"}]},
        ],
        [linear("gift ~ arm"), linear("age ~ arm")],
        [
            case([30, _, 1, _, 0, 5], "age local gift", [1, 1], [30, 0, 1, 0, 0, 5]),
            case([30, 0, 1, 0, 1, 5], "age local gift", [1, 1], versions={"gift": 0}),
            case([19, _, 1, _, 0, _], "age local", [1, 1], [19, 0, 1, 0, 0, 0]),
            case([_, _, 1, _, 0, _], "age local", [0, 0], [_, 0, 1, 0, 0, _]),
            case([17, _, _, _, 1, _], "age young", [0, 0], [17, 1, _, _, 1, _]),
            case([30, _, 0, _, 0, _], "age local away", [0, 0], [30, 0, 0, 1, 0, _]),
            case([17, 0, 1, 0, 0, _], "age young", [0, 0], [17, 1, _, _, 0, _], "off_path"),
        ],
    ),
]


def vectors():
    studies = [study_from_keys(COMMON | {"questions": q, "models": m}, "s") for _, q, m, _ in FORMS]
    return [
        {"about": about, "study": json.loads(study.model_dump_json()), "cases": cases}
        for (about, _, _, cases), study in zip(FORMS, studies, strict=True)
    ]


def written():
    """A line for each study and each case."""
    forms = [
        f'{{"about": {json.dumps(form["about"])},\n "study": {json.dumps(form["study"])},\n "cases": [\n  '
        + ",\n  ".join(map(json.dumps, form["cases"]))
        + "]}"
        for form in vectors()
    ]
    return "[" + ",\n".join(forms) + "]\n"


if __name__ == "__main__":
    FILE.write_text(written(), encoding="utf-8")
