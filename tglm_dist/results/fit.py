"""A round's result, for people who know statsmodels. Clients load this, so it draws no noise."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from html import escape
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from tglm_dist.errors import InputError
from tglm_dist.mechanism.estimate import Estimate, Guarantee, Regression, Summary
from tglm_dist.mechanism.families import family_of
from tglm_dist.mechanism.prior import as_vector
from tglm_dist.protocol.documents import FollowUp, Release, mark_of
from tglm_dist.protocol.exports import read_with_follow_ups
from tglm_dist.results import plain_text, tabulate
from tglm_dist.results.inference import Contrasts, Inference, Wald, quantile
from tglm_dist.results.paying import Paying
from tglm_dist.study.models import Model
from tglm_dist.study.rows import Floats, design, offsets
from tglm_dist.study.study import Study
from tglm_dist.study.study_file import as_study
from tglm_dist.tables.predictors import read_predictors
from tglm_dist.tables.reader import Reading, warn_of


@dataclass(frozen=True)
class Fit:
    """What a round released. Its own attributes are the first model's, and `models` has each one's."""

    study: Study = field(repr=False)
    """The study, as it was read."""
    estimate: Estimate
    payments: dict[str, Any] = field(default_factory=dict, repr=False)
    """The `count`, `min`, `max` and `total` of what `fit` would have paid, and otherwise empty. The guarantee
    does not cover these, so do not publish them."""
    skipped: int = 0
    """How many rows were left out for a missing answer. The guarantee does not cover it."""
    # Set in the values of `models`.
    _only: Model | None = field(default=None, repr=False)
    # Set by `fit`: the releases of the rounds before it, oldest first, and what `pay` needs.
    _earlier: tuple[Estimate, ...] = field(default=(), repr=False)
    _paying: Paying | None = field(default=None, repr=False, compare=False)
    # How the fitted table was read, which `predict` follows.
    _reading: Reading = field(default_factory=Reading, repr=False, compare=False)
    follow_ups: tuple["Fit", ...] = field(default=(), repr=False)
    """A `Fit` for each analysis that was chosen after the round, oldest first."""
    # Of a follow-up: the summaries of its release.
    _sample: dict[str, Summary] = field(default_factory=dict, repr=False)

    @classmethod
    def load(
        cls,
        path: str | PathLike[str],
        *,
        key: str | None = None,
        study: Study | str | PathLike[str] | None = None,
    ) -> "Fit":
        """Reads what `tglm round result --json` wrote. With the cluster's `key`, it checks the signature.

        A release from version 0.1.0 does not hold its study, and needs `study`.
        """
        release, follow_ups = read_with_follow_ups(Path(path), key)
        return of_release(release, None if study is None else as_study(study), follow_ups)

    @property
    def chosen_after_round(self) -> bool:
        """Whether it is a follow-up, and so not preregistered."""
        return isinstance(self.estimate, FollowUp)

    @property
    def models(self) -> dict[str, "Fit"]:
        """A `Fit` for each model, by its name."""
        return {model.name: replace(self, _only=model, follow_ups=()) for model in self._shown}

    @property
    def summaries(self) -> dict[str, Summary]:
        """A `Summary` for each question, if the study has `[summaries]`."""
        return self.estimate.summaries

    @property
    def n(self) -> int:
        """How many respondents the round had, with any who declined a question of this model."""
        return self.estimate.n

    @property
    def answered(self) -> int:
        """How many gave every answer that this model needs. It has noise if any could be declined."""
        return self.n if self._fit.answered is None else self._fit.answered

    @property
    def coefficients(self) -> dict[str, float]:
        """The estimates by name, in the study's units, in logits or in log counts."""
        return self._fit.coefficients

    @property
    def std_errors(self) -> dict[str, float] | None:
        """The standard errors, of sampling and privacy noise together. The closed forms have none."""
        return self._fit.std_errors

    @property
    def intervals(self) -> dict[str, tuple[float, float]] | None:
        """The 95% confidence intervals. The closed forms have none."""
        return self._fit.intervals

    @property
    def unreliable(self) -> dict[str, str]:
        """The coefficients whose intervals cannot be trusted, each with the reason."""
        return self._fit.unreliable

    @property
    def cut(self) -> dict[str, tuple[float, float]]:
        """The low and high ends of each question whose tails were cut. The fit is to the cut answers."""
        return self._fit.cut

    @property
    def warnings(self) -> list[str]:
        """Anything else about the fit that you should act on."""
        return self._fit.warnings

    @property
    def privacy(self) -> Guarantee:
        """The guarantee under which it was published."""
        return self.estimate.privacy

    @property
    def params(self) -> Any:
        """The estimates, as a pandas Series."""
        return self.to_frame()["estimate"].rename(None)

    @property
    def bse(self) -> Any:
        """The standard errors, as a pandas Series."""
        return self.to_frame()["std_error"].rename(None)

    @property
    def pvalues(self) -> Any:
        """The p-values, as a pandas Series."""
        return self.to_frame()["p_value"].rename(None)

    def conf_int(self, alpha: float = 0.05) -> Any:
        """A pandas frame, with the intervals' ends in the columns 0 and 1."""
        frame, stretch = self.to_frame(), quantile(alpha) / quantile(0.05)
        ends = frame[["low", "high"]].sub(frame["estimate"], axis=0) * stretch
        return ends.add(frame["estimate"], axis=0).set_axis([0, 1], axis=1)

    def to_frame(self) -> Any:
        """A pandas frame with a row for each coefficient. Logistic and Poisson models have ratios too."""
        import pandas

        rows = tabulate.coefficients(self._fit)
        columns = ["estimate", "std_error", "z", "p_value", "low", "high"]
        cells = [[getattr(row, column) for column in columns] for row in rows]
        frame = pandas.DataFrame(cells, list(self.coefficients), columns, dtype=float)
        if tabulate.ratio_name(self._model):
            frame[["ratio", "ratio_low", "ratio_high"]] = np.array([row.ratios for row in rows], dtype=float)
        return frame.assign(unreliable=[row.unreliable or "" for row in rows])

    def tidy(self, *, summaries: bool = False) -> Any:
        """A pandas frame with broom's columns, of every model's coefficients or else of the summaries."""
        from tglm_dist.results.paper import contents, tidy

        return (tidy.summaries if summaries else tidy.coefficients)(contents.parts_of(self))

    def save(self, path: str | PathLike[str], *, labels: Mapping[str, str] | None = None) -> None:
        """Writes the tables and methods (.docx, .tex, .md), the forest plot (.svg) or the tidy table (.csv).

        `labels` has short text to show in place of the wording, by the name of a question or a model.
        """
        from tglm_dist.results.paper.formats import format_of, render

        Path(path).write_bytes(render(self, format_of(Path(path)), labels))

    def cov_params(self) -> Any:
        """The coefficients' covariance, of sampling and privacy noise together, as a pandas frame."""
        import pandas

        names = self._model.coefficient_names
        return pandas.DataFrame(self._inference.covariance, names, names)

    def t_test(self, r_matrix: object) -> Contrasts:
        """A z test of each hypothesis, such as "shift[night] = shift[evening]". It also takes R or (R, q)."""
        return self._inference.t_test(r_matrix)

    def wald_test(self, r_matrix: object) -> Wald:
        """One χ² test of all the hypotheses, which are written as for `t_test`."""
        return self._inference.wald_test(r_matrix)

    def marginal_effects(self, at: Mapping[str, object] | None = None) -> Any:
        """A pandas frame of each question's effect on the mean response, for one set of answers.

        Those that `at` does not give are the released mean or most common level. The column `at` says which.
        """
        from tglm_dist.results.effects import marginal_effects

        return marginal_effects(
            self.study, self._inference, self._sample | self.summaries, {} if at is None else at
        )

    def predict(self, data: object, *, interval: bool = False) -> Any:
        """The mean response for each row of a table. Answers are clamped and cut, as in the fit.

        A row that lacks one gets NaN. A pandas frame gives a Series with its index, and others an array.
        With `interval`, it is a frame with each mean's standard error and 95% interval.
        """
        model = self._model
        rows, table = read_predictors(self.study, model, data, self._reading)
        warn_of(table)
        lacking = np.isnan(rows[:, model.predictors]).any(axis=1)
        for factor in tabulate.factors(model):
            if ends := self.cut.get(factor.question.name):
                rows[:, factor.at] = rows[:, factor.at].clip(*ends)
        index = getattr(data, "index", None) if hasattr(data, "iloc") else None
        if interval:
            import pandas

            frame = pandas.DataFrame(self._inference.predictions(rows), index)
            frame.iloc[lacking] = [*[np.nan] * 4, ""]
            return frame
        eta = design(model, rows)[0] @ as_vector(model, self.coefficients) + offsets(model, rows)
        means = np.where(lacking, np.nan, family_of(model).mean(eta))
        if index is not None:
            import pandas

            return pandas.Series(means, index)
        return means

    def pay(self, data: object) -> Floats:
        """What each respondent would expect to be paid, had they alone given their row of `data`.

        `data` has the same respondents as the fitted table, in the same order. The expectation is over any
        lottery and spot checks, which take the fitted table as the truth. The guarantee does not cover it.
        """
        if self._paying is None:
            raise InputError("a release does not say who was in its round; call pay on what `fit` returns")
        return self._paying.pay(self.study, self.estimate, data)

    def summary(self) -> str:
        """Tables in the manner of statsmodels'. They hold only what a round would release."""
        parts = [plain_text.model_text(self.study, model, self.estimate) for model in self._shown]
        if self.summaries and not self._only:
            parts.append(plain_text.sample_text(self.study, self.estimate))
        later = (each.summary() for each in self.follow_ups)
        return "\n\n".join(filter(None, [mark_of(self.estimate), *parts, *later]))

    def _repr_html_(self) -> str:
        from tglm_dist.results.pages.notebook import notebook_html

        if not self._shown:
            return f"<pre>{escape(self.summary())}</pre>"
        mark = f"<p><strong>{escape(text)}</strong></p>" if (text := mark_of(self.estimate)) else ""
        later = (each._repr_html_() for each in self.follow_ups)
        return "".join([mark, notebook_html(self.study, self._shown, self.estimate), *later])

    @property
    def _shown(self) -> tuple[Model, ...]:
        return (self._only,) if self._only else self.study.models

    @property
    def _model(self) -> Model:
        return self._only or self.study.paid

    @property
    def _inference(self) -> Inference:
        return Inference(self._model, self._fit)

    @property
    def _fit(self) -> Regression:
        return self.estimate.of(self._model.name)


def of_release(release: Release, study: Study | None, follow_ups: Sequence[FollowUp] = ()) -> Fit:
    """`study` stands in where the release does not hold its own."""
    study = release.questionnaire or study
    if study is None or study.coefficient_names != list(release.coefficients):
        raise InputError("this release has format 1, which lacks its study; give the study file that it had")
    later = (replace(of_release(each, None), _sample=release.summaries) for each in follow_ups)
    return Fit(study, release, follow_ups=tuple(later))
