"""What `newton` is compared with. The private baselines get columns scaled to [−1, 1] by the same bounds."""

import math
import subprocess
import sys
import tempfile
import venv
from functools import cache
from pathlib import Path

import numpy as np
import statsmodels.api as sm

from tglm_dist.cli.output import note
from tglm_dist.mechanism.accounting import cost_of
from tglm_dist.study.rows import design_bounds

HERE = Path(__file__).resolve().parent
ENVIRONMENT = HERE.parent / ".venv-diffprivlib"
PACKAGES = ["diffprivlib==0.6.6", "scikit-learn<1.6"]
_MODELS = {"logistic": sm.families.Binomial, "poisson": sm.families.Poisson}


def maximum_likelihood(study, x, y, start=None):
    if study.family == "linear":
        return sm.OLS(y, x).fit(cov_type="HC0")
    # A small sample can lack a rare level, and then it has coefficients but no robust errors.
    errors = "HC0" if start is None else "nonrobust"
    return sm.GLM(y, x, family=_MODELS[study.family]()).fit(start, cov_type=errors)


def _scaled(study, x, y):
    """x and y in [−1, 1], and the function that takes their coefficients back to the study's units."""

    def interval(low, high):
        middle = (low + high) / 2 * study.intercept * (high > low)
        return middle, np.maximum(high - middle, middle - low)

    centre, scale = interval(*design_bounds(study.paid))
    y_centre, y_scale = interval(*study.response.bounds) if study.family == "linear" else (0.0, 1.0)

    def back(theta):
        theta = theta * y_scale / scale
        theta[0] += y_centre - centre @ theta
        return theta

    return (x - centre) / scale, (y - y_centre) / y_scale, back


def adassp(study, x, y, rng):
    """Wang's AdaSSP (2018), with a third of the same ρ on each of its three parts, for replacing a row."""
    x, y, back = _scaled(study, x, y)
    d = x.shape[1]  # Also the largest ‖x‖².
    unit = 1 / math.sqrt(2 * cost_of(study).rho / 3)
    gram, gram_noise = x.T @ x, math.sqrt(2) * d * unit
    least = np.linalg.eigvalsh(gram)[0] + d * unit * (
        rng.normal() - math.sqrt(math.log(6 / study.privacy.delta))
    )
    ridge = max(gram_noise * math.sqrt(d * math.log(2 * d * d / 0.05)) - max(least, 0), 0)
    square = rng.normal(0, gram_noise, (d, d))
    moment = x.T @ y + rng.normal(0, 2 * math.sqrt(d) * unit, d)
    return back(np.linalg.solve(gram + (square + square.T) / 2 + ridge * np.eye(d), moment))


def diffprivlib(study, x, y, draws):
    """For each of its settings, `draws` estimates at the study's ε, pure. It has no Poisson model."""
    if study.family == "poisson":
        return []
    x, y, back = _scaled(study, x, y)
    with tempfile.TemporaryDirectory() as folder:
        task, answer = Path(folder, "task.npz"), Path(folder, "answer.npy")
        np.savez(task, x=x, y=y, family=study.family, epsilon=study.privacy.epsilon, draws=draws)
        subprocess.run([_python(), "-I", HERE / "accuracy_diffprivlib.py", task, answer], check=True)
        return [[back(theta) for theta in setting] for setting in np.load(answer)]


@cache
def _python():
    """diffprivlib needs an older scikit-learn, so it gets an environment of its own."""
    python, ready = ENVIRONMENT / "bin" / "python", ENVIRONMENT / "installed"
    if not ready.exists() or ready.read_text() != str(PACKAGES):
        note(f"Installing diffprivlib into {ENVIRONMENT.name}.")
        uv = Path(sys.executable).with_name("uv")
        venv.create(ENVIRONMENT, clear=True, symlinks=True, with_pip=not uv.exists())
        install = (
            [uv, "pip", "install", "--python", python] if uv.exists() else [python, "-m", "pip", "install"]
        )
        subprocess.run([*install, "--quiet", *PACKAGES], check=True)
        ready.write_text(str(PACKAGES))
    return python
