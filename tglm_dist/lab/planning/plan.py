"""A study's precision, power and price over a range of sizes and budgets."""

import math
from bisect import bisect_left
from collections.abc import Callable, Sequence
from dataclasses import asdict
from statistics import NormalDist

import numpy as np

from tglm_dist.errors import InputError
from tglm_dist.lab.planning import advice, choices, paying
from tglm_dist.lab.planning.assumptions import assumed_population
from tglm_dist.lab.planning.forecast import MAX_FLAGGED, POWER, Forecast, Forecaster
from tglm_dist.lab.planning.outline import Cell, Detail, Need, Plan, Remedy, WeightCost
from tglm_dist.lab.planning.published import SUMMARIES, find_slope, main_slopes, published
from tglm_dist.lab.planning.remedies import changes
from tglm_dist.lab.planning.samples import Pilot
from tglm_dist.lab.planning.sizes import confirmed_size
from tglm_dist.lab.planning.targets import Target, read_effect, read_precision
from tglm_dist.lab.planning.variants import unweighted
from tglm_dist.lab.populations import draw_population
from tglm_dist.lab.trials import Trial, cost_scale, generator
from tglm_dist.mechanism.accounting import Cost, cost_of
from tglm_dist.mechanism.mechanisms import mechanism_of
from tglm_dist.mechanism.pooling import Z_95
from tglm_dist.mechanism.prior import first_prior, link_unit
from tglm_dist.study.money import NO_CURRENCY
from tglm_dist.study.rows import Floats, answered, relative_weights
from tglm_dist.study.study import Study

MAX_REPEATS = 1000
CAP = (10.0, 1e-6)
# The details are for the study's own `max_reports` if that is run, and else for the size closest to this.
_DETAIL_SIZE = 1000
# The default target of a study with no model: a margin for a share.
_SHARE_MARGIN = 0.05
# Rows in a population that is drawn from the prior.
_FROM_PRIOR = 20_000


def make_plan(
    study: Study,
    pilot: Floats | None = None,
    *,
    sizes: Sequence[int] = (),
    epsilons: Sequence[float] = (),
    sensitive_epsilons: Sequence[float] = (),
    targets: Sequence[str] = (),
    effects: Sequence[str] = (),
    assumed: Sequence[str] = (),
    repeats: int | None = None,
    privacy_cost: float | None = None,
    cap: tuple[float, float] = CAP,
    seed: int = 0,
    on_progress: Callable[[int, int], None] = lambda done, total: None,
) -> Plan:
    """`targets`, `effects` and `assumed` are as `--precision`, `--effect` and `--assume` take them."""
    _check(cap, repeats)
    sizes, studies = choices.checked_sizes(study, sizes), choices.budgets(study, epsilons, sensitive_epsilons)
    mean_cost, wanted = cost_scale(study, privacy_cost), [read_effect(study, text) for text in effects]
    population, assumptions = _population(study, pilot, assumed, wanted, generator(seed))
    names = list(published(study, Trial.run(study, population[:_DETAIL_SIZE], seed).estimate))
    wanted += [read_precision(study, names, text) for text in targets]
    lead = next((each.name for each in wanted if each.name), None) or _default_lead(study, names)
    wanted = wanted or [_default_target(study, lead)]

    def count(n: int) -> int:
        return repeats or choices.default_repeats(study, n)

    # The table is about two thirds of the work. The rest is not known until it is done.
    done, total = 0, 3 * len(studies) * sum(map(count, sizes)) // 2

    def on_run() -> None:
        nonlocal done
        done += 1
        on_progress(min(done, total), total)

    forecaster = Forecaster(population, seed, count, on_run)
    rows = [_Row(variant, forecaster, sizes, mean_cost) for variant in studies]
    own = next((row for row in rows if row.study.privacy == study.privacy), rows[0])
    size = min(sizes, key=lambda n: (n != study.rounds.max_reports, abs(math.log(n / _DETAIL_SIZE))))
    chosen, needs = own.at(size), [row.need(target) for target in wanted for row in rows]
    incentives = []
    if study.scored:
        incentives = paying.verdicts(own.study, forecaster, size) + paying.unrewarded(study, own.money)
    return Plan(
        study=study.name,
        currency=None if study.payment.currency == NO_CURRENCY else study.payment.currency,
        pilot_rows=None if pilot is None else len(pilot),
        assumptions=assumptions,
        cap_epsilon=cap[0],
        cap_delta=cap[1],
        privacy_cost=mean_cost,
        table=[row.cell(n, lead, wanted, cap) for row in rows for n in sizes],
        needs=needs,
        detail=Detail(
            n=size,
            epsilon=mechanism_of(own.study).epsilon(size),
            sensitive_epsilon=own.sensitive_epsilon,
            coefficient=lead,
            margins=chosen.margins,
            margins_without_privacy=chosen.direct,
            margins_by_randomized_response=chosen.randomized,
            flagged=chosen.flagged,
        ),
        remedies=_remedies(chosen, forecaster, lead, wanted, cap[0]),
        advice=[] if pilot is None else _advice(chosen, forecaster, pilot),
        incentives=incentives,
        warnings=_warnings(study, needs[rows.index(own) :: len(rows)], cap),
        weights=_weight_cost(chosen, forecaster),
    )


class _Row:
    """One pair of budgets, at the table's sizes and at any other that a target leads to."""

    def __init__(self, study: Study, forecaster: Forecaster, sizes: Sequence[int], mean_cost: float) -> None:
        self.study, self._forecaster = study, forecaster
        self.sensitive_epsilon = study.privacy.sensitive_epsilon if study.privacy else None
        self.money: dict[int, paying.Money] = {}
        self._found: dict[int, Forecast] = {}
        for n in sizes:
            releases, earnings = [], list[list[float]]()
            for trial, rng in forecaster.trials(study, n):
                releases.append(trial.estimate)
                if len(earnings) < paying.PAID_RUNS:
                    earnings.append(paying.earned(trial, rng))
            self._found[n] = Forecast(study, forecaster.population, n, releases)
            self.money[n] = paying.money(study, n, earnings, mean_cost)

    def at(self, n: int) -> Forecast:
        if n not in self._found:
            self._found[n] = self._forecaster.forecast(self.study, n)
        return self._found[n]

    def cell(self, n: int, lead: str, wanted: Sequence[Target], cap: tuple[float, float]) -> Cell:
        study, found = self.study, self.at(n)
        place = find_slope(study, lead) or (0, 0)
        main = main_slopes(study, study.models[place[0]]) if study.models else [lead]
        return Cell(
            **asdict(self.money[n]),
            n=n,
            epsilon=mechanism_of(study).epsilon(n),
            sensitive_epsilon=self.sensitive_epsilon,
            repeats=len(found.releases),
            margin=found.prediction_margin if study.models else found.margins.get(lead),
            margins=found.margins,
            unlucky_margins=found.unlucky_margins,
            power={
                each.name: found.power(each.name, each.effect) for each in wanted if each.name and each.effect
            },
            flagged=found.flagged,
            flag_chance=found.flag_chance(main),
            cost_in_respondents=found.cost(found.margins, main),
            randomized_response_cost=found.cost(found.randomized, main),
            rounds_under_cap=rounds_under_cap(cost_of(study, n), *cap),
        )

    def need(self, target: Target) -> Need:
        study, name, effect = self.study, target.name, target.effect
        known = {n: target.reached(self.at(n)) for n in self.money}
        n, confirmed = confirmed_size(
            target.size, known, lambda n: target.reached(self.at(n)), choices.largest_size(study)
        )
        found = None if n is None or confirmed is None else self.at(n)
        return Need(
            coefficient=name,
            margin=target.size * Z_95 / (Z_95 + NormalDist().inv_cdf(POWER)) if effect else target.size,
            effect=effect,
            epsilon=study.privacy.epsilon if study.privacy else None,
            sensitive_epsilon=self.sensitive_epsilon,
            n=n,
            cost_at_most=None if n is None else paying.cost_at_most(study, n),
            confirmed_margin=found.margins[name] if found and name else confirmed,
            confirmed_power=found.power(name, effect) if found and name and effect else None,
        )


def rounds_under_cap(cost: Cost, epsilon: float, delta: float) -> int:
    def too_many(rounds: int) -> bool:
        return not Cost(rounds * cost.rho, rounds * cost.closed_form_epsilon).within(epsilon, delta)

    return bisect_left(range(1, 2**62), True, key=too_many)


def _check(cap: tuple[float, float], repeats: int | None) -> None:
    if not (0 < cap[0] <= 1e6 and 1e-15 <= cap[1] <= 1e-2):
        raise InputError(
            "the lifetime cap needs an epsilon above 0 and up to a million, and a delta from 1e-15 to 0.01"
        )
    if repeats is not None and not 2 <= repeats <= MAX_REPEATS:
        raise InputError(f"repeats must be from 2 to {MAX_REPEATS:,}")


def _population(
    study: Study,
    pilot: Floats | None,
    assumed: Sequence[str],
    effects: Sequence[Target],
    rng: np.random.Generator,
) -> tuple[Floats, list[str]]:
    if pilot is not None:
        if assumed:
            raise InputError("a pilot leaves nothing to assume; give --pilot or --assume, not both")
        if not len(pilot):
            raise InputError("the pilot has no rows; add some, or do without a pilot")
        return Pilot(study, pilot, rng).rows if study.models else pilot, []
    if mechanism_of(study).ball and not assumed:
        # Its error is mostly bias, which slopes of zero would hide.
        words = (
            "Answers fill their bounds and levels evenly, and the coefficients are one draw from the prior."
        )
        return draw_population(study, _FROM_PRIOR, rng).rows, [words]
    stated = {each.name: each.effect for each in effects if each.name and each.effect}
    rows, assumptions = assumed_population(study, assumed, stated, rng)
    if study.models and not answered(study.paid, rows).any():
        raise InputError(
            f"under these assumptions nobody is in the model '{study.paid.name}'; "
            "use --assume for the answers that lead to it, or give a pilot"
        )
    return rows, assumptions


def _default_lead(study: Study, names: Sequence[str]) -> str:
    if study.models:
        return main_slopes(study, study.paid)[0]
    return next((name for name in names if name.endswith("]")), names[0])


def _default_target(study: Study, lead: str) -> Target:
    if study.models:
        return Target(None, float(f"{link_unit(first_prior(study).dispersion) / 10:.1g}"))
    spans = {SUMMARIES + each.name: each.bounds[1] - each.bounds[0] for each in study.questions}
    return Target(lead, _SHARE_MARGIN * spans.get(lead, 1))


def _remedies(
    found: Forecast, forecaster: Forecaster, lead: str, wanted: Sequence[Target], cap: float
) -> list[Remedy]:
    study, place = found.study, find_slope(found.study, lead)
    too_small = found.flagged[lead] > MAX_FLAGGED or not all(target.is_met(found) for target in wanted)
    if not too_small or place is None or mechanism_of(study).conditional:
        return []
    own = [target for target in wanted if target.name == lead]
    effect = next((target.effect for target in own if target.effect), None)
    tried = [("none", "as it stands", found)]
    tried += [
        (kind, words, forecaster.forecast(each, found.n)) for kind, words, each in changes(study, *place, cap)
    ]
    return [
        Remedy(
            kind=kind,
            change=words,
            margin=each.margins[lead],
            power=each.power(lead, effect) if effect else None,
            flag_chance=each.flagged[lead],
            cost_in_respondents=each.cost(each.margins, [lead]),
            enough=all(target.is_met(each) for target in own) if own else None,
        )
        for kind, words, each in tried
    ]


def _weight_cost(found: Forecast, forecaster: Forecaster) -> WeightCost | None:
    if (weight := found.study.weight) is None:
        return None
    v = relative_weights(weight, found.population)
    if not v.any():
        raise InputError(f"nobody has a '{weight.name}' above 0; give a pilot that has the weights")
    plain = forecaster.forecast(unweighted(found.study), found.n)
    return WeightCost(float(np.mean((v / v.mean()) ** 2)), float(v.mean()), plain.margins)


def _advice(found: Forecast, forecaster: Forecaster, pilot: Floats) -> list[str]:
    study = found.study
    if not study.models:
        return advice.thin_columns(study, pilot)
    tried = [
        (column, forecaster.forecast(variant, found.n).prediction_margin)
        for column, variant in advice.tightened(study, pilot)
    ]
    notes = advice.loose_bounds(study, found.prediction_margin, tried) + advice.thin_columns(study, pilot)
    return notes + (advice.better_prior(study, found.population) if study.scored else [])


def _warnings(study: Study, needs: Sequence[Need], cap: tuple[float, float]) -> list[str]:
    warnings = [text] if (text := mechanism_of(study).caveat) else []
    limit = study.rounds.max_reports
    if any(need.n and need.n > limit for need in needs):
        warnings.append(f"The target needs more respondents than rounds.max_reports, which is {limit:,}.")
    warnings += paying.money_warnings(study)
    if not cost_of(study).within(*cap):
        warnings.append("One round of this study is already past the lifetime cap, so nobody could report.")
    return warnings
