"""A population for a plan with no pilot: what the researcher expects of each answer, or else a default.

A margin goes with the spread of the response over that of a term, and with how rare a level is. Bounds do not
tell those, so each assumption is put in words, and can be replaced.
"""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from tglm_dist.errors import InputError
from tglm_dist.lab.planning.published import slopes_of
from tglm_dist.lab.planning.targets import read_number
from tglm_dist.lab.populations import as_answers
from tglm_dist.mechanism.families import family_of
from tglm_dist.results.pages.scales import figure
from tglm_dist.study.models import Model
from tglm_dist.study.questions import Place, fold
from tglm_dist.study.rows import Floats, answered, complete, design, follow, offsets, values
from tglm_dist.study.study import Study

# A population has this many rows, or fewer if they would hold more numbers than that.
_ROWS, _VALUES = 20_000, 8_000_000
_DECLINED = 0.05
# Of a tick or a binary response. Sampling margins are within a fifth of this one's from 14% to 86%.
_YES = 0.25
# Bounds hold nearly everyone, so they span six standard deviations. A short scale is used to its ends.
_SPAN, _SHORT_SPAN, _SHORT_SCALE = 6, 4, 10
# Of a count: its variance over its mean.
_OVERDISPERSION = 2.0
# Where the mean weight is in its bounds. A few weights are usually several times the rest.
_USUAL_WEIGHT = 0.2


@dataclass
class _Expected:
    """Of one question. What is None or missing takes its default."""

    mean: float | None = None
    sd: float | None = None
    # By level.
    shares: dict[int, float] = field(default_factory=dict)
    declined: float | None = None


def assumed_population(
    study: Study, texts: Sequence[str], effects: Mapping[str, float], rng: np.random.Generator
) -> tuple[Floats, list[str]]:
    """Rows, and what they assume, in words. Answers are unrelated, but for `effects` and `[prior.fit]`."""
    expected = [_Expected() for _ in study.questions]
    for text in texts:
        _read(study, expected, text)
    for arm in study.arms:
        own = expected[arm.span.start]
        own.shares = own.shares or {at: odds / sum(arm.assigned) for at, odds in enumerate(arm.assigned)}
    if (weight := study.weight) and expected[weight.at].mean is None:
        expected[weight.at].mean = float(np.interp(_USUAL_WEIGHT, (0, 1), weight.bounds))
    responses = {model.response.at: model for model in reversed(study.models)}
    # A scale's items go together, so a sum of unrelated ones would vary too little. These are drawn outright.
    outright = [
        at
        for at, question in enumerate(study.questions)
        if question.derived
        and (
            at in responses or expected[at] != _Expected() or (not question.levels and study.sources(at)[1:])
        )
    ]
    # What each respondent would say, if asked.
    answers = np.zeros((min(_ROWS, _VALUES // len(study.questions)), len(study.questions)))

    def reported() -> Floats:
        rows = follow(study, answers)
        rows[:, outright] = np.where(np.isnan(rows[:, outright]), np.nan, answers[:, outright])
        return rows

    for at in sorted(range(len(study.questions)), key=responses.__contains__):
        if at in responses:
            _default_response(study, responses[at], expected[at], reported())
        answers[:, at] = _draw(study, study.questions[at], expected[at], len(answers), rng)
    for at, model in responses.items():
        eta = _linear_predictor(model, _slopes(study, model, effects), reported())
        answers[:, at] = _related(study, model, eta, answers, expected[at], rng)
    for element in study.elements:
        # One draw for all its places, as whoever declines a tick-all declines every tick.
        draw = rng.random(len(answers))
        for at, question in enumerate(element.places, element.span.start):
            if question.optional:
                declined = expected[at].declined
                expected[at].declined = declined = _DECLINED if declined is None else declined
                answers[draw < declined, at] = np.nan
    rows = reported()
    # A linear model's effects are added to the response that was drawn, so its spread is the residuals'.
    residual = {at for at, model in responses.items() if family_of(model).free_dispersion}
    words = [_words(study.questions[at], expected[at], at in residual) for at in _told(study, outright)]
    return rows, words + _reach(study, rows)


def _told(study: Study, outright: Sequence[int]) -> list[int]:
    """The places whose assumptions matter: those in a model, and those that lead to one."""
    needed = {at for model in study.models for at in (*model.needs, *model.selecting)}
    needed = needed or set(range(len(study.questions)))
    for at in reversed(range(len(study.questions))):
        if at in needed:
            element = study.element_at(at)
            for source in study.sources(at) if at in outright else (at,):
                needed |= study.element_at(source).depends_on
            needed |= element.depends_on - element.reads
    return [at for at in sorted(needed) if at in outright or not study.questions[at].derived]


def _read(study: Study, expected: list[_Expected], text: str) -> None:
    """Reads "age=40", "age=40+-12", "race[black]=0.12" or "race[declined]=0.1"."""
    name, _, value = text.rpartition("=")
    for question, own in zip(study.questions, expected, strict=True):
        if question.kind == "end":
            continue
        if fold(name) == fold(question.name) and question.is_indicator:
            own.shares = {1: _share(text, value)}
            return
        levels = {fold(f"{question.name}[{level}]"): at for at, level in enumerate(question.levels or ())}
        if fold(name) in levels:
            own.shares[levels[fold(name)]] = _share(text, value)
            total, every = sum(own.shares.values()), len(own.shares) == len(levels)
            if total > 1.02 or (every and total < 0.98):
                raise InputError(f"the shares of '{question.name}' add up to {total:g}; make that 1")
            return
        if fold(name) == fold(f"{question.name}[declined]") and question.optional:
            own.declined = _share(text, value)
            return
        if fold(name) == fold(question.name):
            if question.levels:
                example = f"{question.name}[{question.levels[-1]}]=0.2"
                raise InputError(f"'{question.name}' has levels; assume a level's share, such as {example}")
            own.mean, own.sd = _mean_and_sd(question, text, value)
            return
    raise InputError(
        f"{text!r} names no question or level of this study; write NAME=MEAN, NAME=MEAN+-SD, "
        "NAME[LEVEL]=SHARE, or NAME[declined]=SHARE for an optional question"
    )


def _share(text: str, value: str) -> float:
    share = read_number(value.rstrip("% ")) / (100 if "%" in value else 1)
    if not 0 <= share <= 1:
        raise InputError(f"{text!r} needs a share from 0 to 1, such as 0.12 or 12%")
    return share


def _mean_and_sd(question: Place, text: str, value: str) -> tuple[float, float | None]:
    (low, high), (mean, *sd) = question.bounds, map(read_number, re.split(r"\+/?-|±", value, maxsplit=1))
    if not low < mean < high:
        raise InputError(f"{text!r} needs a mean strictly between {low:g} and {high:g}, as in NAME=MEAN+-SD")
    widest = math.sqrt((mean - low) * (high - mean))
    if sd and not 1e-6 * widest < sd[0] < widest:
        raise InputError(
            f"{text!r} needs a standard deviation above 0 and, in its bounds, below {widest:.3g}"
        )
    return mean, sd[0] if sd else None


def _default_response(study: Study, model: Model, own: _Expected, rows: Floats) -> None:
    """From `[prior]`, which is the first model's, where the researcher has said nothing else."""
    family, question, (low, high) = family_of(model), model.response.question, model.response.bounds
    mean = sd = None
    if model is study.paid:
        mean, sd = study.prior.mean, study.prior.residual_sd
        if (known := study.prior.fit) and len(rows := complete(model, rows)):
            eta = design(model, rows)[0] @ np.array(known.coefficients) + offsets(model, rows)
            mean = float(
                np.clip(family.mean(eta).mean(), low + (high - low) / 1e3, high - (high - low) / 1e3)
            )
            sd = sd or math.sqrt(known.dispersion or 0)
    if model.outcome.binary:
        own.shares = own.shares or {1: mean or _YES}
    elif model.outcome.counted:
        typical = math.exp(sum(family.plausible(low, high)) / 2)
        own.mean = own.mean or mean or typical
        own.sd = own.sd or math.sqrt(_OVERDISPERSION * own.mean)
    elif model.response.name == question.name:
        own.mean, own.sd = mean if own.mean is None else own.mean, own.sd or sd or None


def _draw(study: Study, question: Place, own: _Expected, n: int, rng: np.random.Generator) -> Floats:
    """Answers (n,). It fills in `own` with the defaults that it took."""
    if question.levels:
        own.shares = own.shares or ({1: _YES} if question.kind == "ticks" else {})
        rest = max(1 - sum(own.shares.values()), 0) / max(len(question.levels) - len(own.shares), 1)
        own.shares = {at: own.shares.get(at, rest) for at in range(len(question.levels))}
        shares = np.array(list(own.shares.values()))
        return rng.choice(len(shares), n, p=shares / shares.sum()).astype(np.float64)
    (low, high), whole = question.bounds, question.name in study.whole
    own.mean = (low + high) / 2 if own.mean is None else own.mean
    widest = math.sqrt((own.mean - low) * (high - own.mean))
    # Half the span if the mean is in the middle, and less as it nears a bound.
    usual = 2 * widest / (_SHORT_SPAN if whole and high - low <= _SHORT_SCALE else _SPAN)
    own.sd = min(own.sd or usual, 0.999 * widest)
    # The beta distribution with this mean and spread.
    size, place = (widest / own.sd) ** 2 - 1, (own.mean - low) / (high - low)
    answers = low + (high - low) * rng.beta(size * place, size * (1 - place), n)
    return np.rint(answers) if whole else answers


def _slopes(study: Study, model: Model, effects: Mapping[str, float]) -> Floats:
    known = study.prior.fit if model is study.paid else None
    slopes = known.coefficients[model.intercept :] if known else [0.0] * len(model.regressors)
    return np.array([effects.get(*pair) for pair in zip(slopes_of(study, model), slopes, strict=True)])


def _linear_predictor(model: Model, slopes: Floats, rows: Floats) -> Floats:
    """(n,), centred on those in the model, and 0 for the others."""
    eta, inside = (
        design(model, rows)[0][:, model.intercept :] @ slopes + offsets(model, rows),
        answered(model, rows),
    )
    return np.where(inside, eta - eta[inside].sum() / max(inside.sum(), 1), 0.0)


def _related(
    study: Study, model: Model, eta: Floats, rows: Floats, own: _Expected, rng: np.random.Generator
) -> Floats:
    """The response (n,), moved by `eta` from the mean that was assumed."""
    from scipy.optimize import brentq

    family = family_of(model)
    if family.free_dispersion:
        return as_answers(study, model, values(model.response, rows) + eta)
    mean = own.shares[1] if own.mean is None else own.mean
    if not 0 < mean < model.response.bounds[1]:
        return rows[:, model.response.at]
    eta = eta.clip(-30, 30)
    eta += brentq(lambda shift: family.mean(eta + shift).mean() - mean, -800, 100)
    if own.sd and (extra := (own.sd**2 - mean) / mean**2) > 0:
        # People differ in their rates, which gives a count more variance than its mean.
        eta += np.log(np.maximum(rng.gamma(1 / extra, extra, len(eta)), 1e-300))
    return as_answers(study, model, family.draw(eta, 1.0, rng))


def _words(question: Place, own: _Expected, is_residual: bool) -> str:
    if not question.levels:
        text = f"mean {figure(own.mean or 0, 4)}, standard deviation {figure(own.sd or 0, 2)}"
        text += " around the model's prediction" * is_residual
    elif len(set(own.shares.values())) == 1:
        text = f"its {len(question.levels)} levels are equally common"
    else:
        text = ", ".join(
            f"{question.levels[at]} {figure(100 * share, 2)}%" for at, share in own.shares.items()
        )
    among = ", of those asked" if question.skippable else ""
    return f"{question.name}{among}: {text}" + (
        f"; {figure(100 * own.declined, 2)}% decline" if own.declined else ""
    )


def _reach(study: Study, rows: Floats) -> list[str]:
    shares = {model.name: answered(model, rows).mean() for model in study.models}
    return [
        f"So {share:.0%} of respondents are in the model '{name}'."
        for name, share in shares.items()
        if share < 1
    ]
