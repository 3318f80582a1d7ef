"""Where the paper's closed form fails: squared error against n, beside `newton` and maximum likelihood.

    python benchmarks/closed_form.py [--repeats 10] [--plot docs/images/closed-form.png]

Five features, each N(0, 1/5) as in the paper's assumptions, no intercept, and a random θ of length 1 in the
paper's units. Errors are in those units too. The ball has radius 2, so no closed-form error is above 9.
"""

import argparse
from pathlib import Path

import numpy as np

from tglm_dist.lab.planning.samples import plain_fit
from tglm_dist.lab.trials import Trial
from tglm_dist.mechanism.closed_form import estimator, schedules
from tglm_dist.mechanism.families import family_of
from tglm_dist.mechanism.statistics import Block
from tglm_dist.study.study import Study

D = 5
SIZES = (10**3, 10**4, 10**5, 10**6)
RESPONSES = {
    "linear": {"min": -8, "max": 8},
    "logistic": {"levels": ["no", "yes"]},
    "poisson": {"min": 0, "max": 40},
}
STYLES = {
    "closed form, its schedule": {"color": "#b2182b", "marker": "s"},
    "closed form, ε = 1": {"color": "#e08214", "marker": "^"},
    "closed form, no noise": {"color": "#e08214", "marker": "v", "linestyle": "--"},
    "newton, ε = 1": {"color": "#2166ac", "marker": "o"},
    "maximum likelihood": {"color": "#555555", "linestyle": ":"},
}


def studies(family):
    shape = {
        "name": "benchmark",
        "family": family,
        "intercept": False,
        "response": {"name": "y", **RESPONSES[family]},
        "features": [{"name": f"x{index}", "min": -2.5, "max": 2.5} for index in range(D)],
    }
    own = {"privacy": {"epsilon": 1.0}, "payment": {"currency": "USD", "min": 0, "max": 1}}
    paper = shape | {"mechanism": "closed-form", "closed_form": {"theta_radius": 2}}
    scheduled = paper | {"closed_form": {"theta_radius": 2, "schedule": True}, "payment": {"currency": "USD"}}
    return [Study.model_validate(keys) for keys in (scheduled, paper | own, shape | own)]


def squared_errors(family, n, rng):
    """One population, and each method's error on it, in the order of STYLES."""
    scheduled, paper, newton = studies(family)
    factor = schedules.link_factor(paper)
    theta = rng.standard_normal(D)
    theta *= factor / np.linalg.norm(theta)
    x = rng.normal(0, D**-0.5, (n, D))
    rows = np.column_stack([family_of(paper).draw(x @ theta, 1.0, rng), x])

    def private(study):
        return Trial.run(study, rows, int(rng.integers(2**62))).errors(theta)

    equations = Block(paper, rows).total(estimator.NormalEquations(schedules.thresholds(paper, n)))
    noiseless = factor * estimator.solve(equations) - theta
    errors = [private(scheduled), private(paper), noiseless, private(newton), plain_fit(newton, rows) - theta]
    return np.square(errors).sum(axis=1) / factor**2


def plot(results, path):
    from matplotlib.figure import Figure

    figure = Figure(figsize=(9, 3.8), layout="constrained")
    axes = figure.subplots(1, 3, sharey=True)
    for axis, (family, errors) in zip(axes, results.items(), strict=True):
        for (label, style), line in zip(STYLES.items(), errors, strict=True):
            axis.loglog(SIZES, line, label=label, markersize=4, **style)
        axis.set(title=family, xlabel="reports")
        axis.grid(alpha=0.25)
    axes[0].set_ylabel("median squared error")
    figure.legend(
        *axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False, fontsize=9
    )
    figure.savefig(path, dpi=100, metadata={"Software": None})


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--repeats", type=int, default=10)
    parser.add_argument("--plot", type=Path)
    arguments = parser.parse_args()
    rng, results = np.random.default_rng(0), {}
    print("| family | method |", " | ".join(f"n = {n:,}" for n in SIZES), "|")
    print("|---" * (2 + len(SIZES)) + "|")
    for family in RESPONSES:
        runs = [[squared_errors(family, n, rng) for _ in range(arguments.repeats)] for n in SIZES]
        results[family] = np.median(runs, axis=1).T
        for label, line in zip(STYLES, results[family], strict=True):
            print(f"| {family} | {label} |", " | ".join(f"{error:.2g}" for error in line), "|", flush=True)
    if arguments.plot:
        plot(results, arguments.plot)


if __name__ == "__main__":
    main()
