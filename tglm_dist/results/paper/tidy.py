"""A row for each estimate, under broom's column names, and with all that must be said beside it."""

from collections.abc import Sequence
from typing import Any

from tglm_dist.errors import InputError
from tglm_dist.inert import inert
from tglm_dist.protocol.documents import mark_of
from tglm_dist.results import prevalences, tabulate, wording
from tglm_dist.results.paper.contents import Part, columns

_WORDS = {"model", "term", "label", "outcome", "family", "subset", "unreliable", "cut", "by", "group"}
_WORDS |= {"guarantee", "weights", "follow.up"}


def coefficients(parts: Sequence[Part]) -> Any:
    rows = []
    for column in columns(parts):
        part, model = column.part, column.model
        name = model.name + f" (follow-up {part.follow_up})" * bool(part.follow_up)
        labels = ["Intercept"] * model.intercept + [
            wording.regressor(part.study, r) for r in model.regressors
        ]
        shared = {
            "outcome": column.outcome,
            "family": model.family,
            "subset": wording.subset(part.study, model),
        }
        shared |= {"cut": column.cuts}
        nobs = part.estimate.n if column.fit.answered is None else column.fit.answered
        for each, label in zip(tabulate.coefficients(column.fit), labels, strict=True):
            ratio, low, high = each.ratios if column.is_ratio else (None, None, None)
            rows.append(
                {"model": name, "term": each.name, "estimate": each.estimate, "std.error": each.std_error}
                | {"statistic": each.z, "p.value": each.p_value, "conf.low": each.low, "conf.high": each.high}
                | {"ratio": ratio, "ratio.low": low, "ratio.high": high}
                | {"label": label, "unreliable": each.unreliable, **shared, "nobs": nobs, **_of_round(part)}
            )
    if not rows:
        raise InputError("this round has no model, and so no coefficients; use tidy(summaries=True)")
    return _frame(rows)


def summaries(parts: Sequence[Part]) -> Any:
    rows = []
    for part in parts:
        study, shared = part.study, _of_round(part)
        for each in prevalences.figures(study, part.estimate) if part.summarised else ():
            (name, answer, by, group), (value, low, high) = each.codes(study), each.values or [None] * 3
            level = "" if each.level is None else f" – {study.questions[each.at].choices[each.level]}"
            rows.append(
                {"term": name if each.level is None else f"{name}[{answer}]", "by": by, "group": group}
                | {"estimate": value, "conf.low": low, "conf.high": high}
                | {"label": wording.question(study, each.at) + level, "nobs": each.answered, **shared}
            )
    if not rows:
        raise InputError(
            "this round has no prevalences or means; add [summaries] to the study for its next one"
        )
    return _frame(rows)


def _of_round(part: Part) -> dict[str, object]:
    privacy = part.estimate.privacy
    return {
        "n": part.estimate.n,
        "epsilon": privacy.epsilon,
        "sensitive.epsilon": privacy.sensitive_epsilon,
        "delta": privacy.delta,
        "guarantee": privacy.kind,
        "weights": wording.weights_of(part.study),
        "follow.up": mark_of(part.estimate),
    }


def _frame(rows: Sequence[Any]) -> Any:
    """A column's type does not depend on whether it is empty."""
    import pandas

    cells = {key: [row[key] for row in rows] for key in rows[0]}
    return pandas.DataFrame(
        {
            key: [cell or "" for cell in own]
            if key in _WORDS
            else pandas.Series(own, dtype="Int64" if key in ("n", "nobs") else float)
            for key, own in cells.items()
        }
    )


def as_csv(frame: Any) -> bytes:
    words = {key: frame[key].map(inert) for key in _WORDS.intersection(frame)}
    return bytes(frame.assign(**words).to_csv(index=False, lineterminator="\n").encode())
