"""A study with awkward names, and made-up releases for it."""

from tests.files.samples import study_of
from tglm_dist.mechanism.estimate import Estimate, Guarantee

MARKUP = '"><script>document.title="ran"</script><img src=x>{{ 7*7 }}'
STUDY = study_of(
    {"name": "</title><b>spend", "min": 0, "max": 500_000},
    {"name": "income_" * 25, "min": 0, "max": 1e9},
    {"name": MARKUP, "min": 0, "max": 1},
    {"name": "town", "levels": ["Zürich", "</svg>東京", "a & b"]},
)
VALUES = [12_345_678, 0.000_004, -700, 2, -0.5]
JOINT = Guarantee(kind="joint DP", epsilon=1.0, delta=1e-6, rho=0.02436)
CONDITIONAL = Guarantee(
    kind="random joint DP, under the paper's assumptions", epsilon=1, delta=None, rho=None
)
SEEDED = JOINT.model_copy(update={"kind": "not private: seeded noise"})


def estimate(privacy=JOINT, factor=1.0, warnings=()):
    """Each interval reaches half its value to either side, but the last, which includes zero."""
    coefficients = {name: factor * value for name, value in zip(STUDY.coefficient_names, VALUES, strict=True)}
    intervals = {
        name: (value - abs(value) / 2, value + abs(value) / 2) for name, value in coefficients.items()
    }
    intervals["town[a & b]"] = (-2, 1)
    return Estimate(
        n=28_155,
        coefficients=coefficients,
        group_coefficients=(coefficients, coefficients),
        privacy=privacy,
        intervals=intervals if privacy.delta else None,
        warnings=list(warnings),
    )
