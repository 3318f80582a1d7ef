"""Fits diffprivlib's models, inside their own environment: accuracy_diffprivlib.py TASK.npz ANSWER.npy."""

import sys

import numpy as np
from diffprivlib.models import LinearRegression, LogisticRegression


def main(task_path, answer_path):
    task = np.load(task_path)
    x, y, epsilon = task["x"], task["y"], float(task["epsilon"])
    if task["family"] == "logistic":
        shared = {"data_norm": np.sqrt(x.shape[1]), "max_iter": 1000}
        settings = [(LogisticRegression, {"C": strength, **shared}) for strength in (0.1, 1.0, 10.0)]
    else:
        settings = [(LinearRegression, {"bounds_X": (-1, 1), "bounds_y": (-1, 1)})]
    # x already has the intercept's column.
    estimates = [
        [
            model(epsilon=epsilon, fit_intercept=False, **keys).fit(x, y).coef_.ravel()
            for _ in range(task["draws"])
        ]
        for model, keys in settings
    ]
    np.save(answer_path, estimates)


if __name__ == "__main__":
    main(*sys.argv[1:])
