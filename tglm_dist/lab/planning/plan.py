"""A study's precision and price over a range of sizes and epsilons."""

import math
from bisect import bisect_left
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache

from tglm_dist.errors import InputError
from tglm_dist.lab.findings import amount
from tglm_dist.lab.incentives.verdicts import verdict
from tglm_dist.lab.planning import advice
from tglm_dist.lab.planning.choices import checked_sizes, largest_size, read_target, variants
from tglm_dist.lab.planning.forecast import Forecast, Forecaster, confirmed_size, later_names
from tglm_dist.lab.planning.samples import Pilot, Synthetic
from tglm_dist.lab.trials import cost_factor, cost_scale, generator
from tglm_dist.mechanism import schedules
from tglm_dist.mechanism.accounting import Cost, cost_of
from tglm_dist.mechanism.payments import payment_range
from tglm_dist.mechanism.prior import first_prior, link_unit
from tglm_dist.study.money import MILLION, to_millionths
from tglm_dist.study.panel import Price
from tglm_dist.study.rows import Floats
from tglm_dist.study.study import Study

MAX_REPEATS = 1000
CAP = (10.0, 1e-6)
# The coefficients and the advice are for the size closest to this.
_DETAIL_SIZE = 10_000
# Rows times coefficients that one cell of the table may go through, by default.
_CELL_WORK = 10_000_000
# Pairs of rounds behind the verdict on hiding.
_PAIRS = 10


@dataclass(frozen=True)
class Cell:
    """One n and epsilon. Money is in the study's currency, and for a first round."""

    n: int
    epsilon: float
    repeats: int
    margin: float
    margins: dict[str, float]
    cost_at_most: float
    cost_on_average: float
    # What an agent loses by answering at random, or with somebody else's answer.
    random_loss: float
    borrowed_loss: float
    # The share of agents whose privacy cost is at most the minimum payment.
    covered: float
    rounds_under_cap: int


@dataclass(frozen=True)
class Need:
    """The agents that one target takes. None: more would not help, or no round can hold enough."""

    # None for an agent's linear predictor.
    coefficient: str | None
    margin: float
    # None under a schedule.
    epsilon: float | None
    n: int | None
    cost_at_most: float | None
    # The margin that runs with n agents gave. None if that is too many to run, and n is extrapolated.
    confirmed_margin: float | None = None


@dataclass(frozen=True)
class Detail:
    """Each coefficient's margin at one size and epsilon, beside what it would be with no privacy."""

    n: int
    epsilon: float
    margins: dict[str, float]
    margins_without_privacy: dict[str, float]


@dataclass(frozen=True)
class Plan:
    study: str
    currency: str
    pilot_rows: int | None
    cap_epsilon: float
    cap_delta: float
    # Agents' mean privacy cost at epsilon 1.
    privacy_cost: float
    table: list[Cell]
    needs: list[Need]
    detail: Detail
    advice: list[str]
    # Whether the truth pays in a first round and in a second, at the size and epsilon of `detail`.
    incentives: list[str]
    warnings: list[str]


def make_plan(
    study: Study,
    pilot: Floats | None = None,
    *,
    sizes: Sequence[int] = (),
    epsilons: Sequence[float] = (),
    targets: Sequence[str] = (),
    repeats: int | None = None,
    privacy_cost: float | None = None,
    cap: tuple[float, float] = CAP,
    seed: int = 0,
    on_progress: Callable[[int, int], None] = lambda done, total: None,
) -> Plan:
    """`targets` are margins: "0.05" for an agent's linear predictor, or "age=0.01" for a coefficient."""
    sizes, studies = checked_sizes(study, sizes), variants(study, epsilons)
    wanted = [read_target(study, text) for text in targets]
    wanted = wanted or [(None, float(f"{link_unit(first_prior(study).dispersion) / 10:.1g}"))]
    mean_cost = cost_scale(study, privacy_cost)
    if not (0 < cap[0] <= 1e6 and 1e-15 <= cap[1] <= 1e-2):
        raise InputError(
            "the lifetime cap needs an epsilon above 0 and up to a million, and a delta from 1e-15 to 0.01"
        )
    if repeats is not None and not 2 <= repeats <= MAX_REPEATS:
        raise InputError(f"repeats must be from 2 to {MAX_REPEATS:,}")
    rng = generator(seed)
    sampler = Synthetic(study) if pilot is None else Pilot(study, pilot, rng)

    own = studies.index(study) if study in studies else 0
    size = min(sizes, key=lambda n: abs(math.log(n / _DETAIL_SIZE)))
    tighter = [] if pilot is None else advice.tightened(studies[own], pilot)
    counts = {n: repeats or _repeats(study, n) for n in sizes}
    pairs = min(counts[size], _PAIRS)
    done, total = (
        0,
        sum(n * counts[n] for n in sizes) * len(studies)
        + size * counts[size] * (len(tighter) + 1)
        + 2 * size * pairs,
    )

    def on_run(n: int) -> None:
        nonlocal done
        done += n
        on_progress(min(done, total), total)

    forecaster = Forecaster(sampler, seed, on_run)
    forecasts = {n: forecaster.forecast(studies, n, counts[n]) for n in sizes}
    cells = [
        [_cell(variant, n, counts[n], forecasts[n][index], mean_cost, cap) for n in sizes]
        for index, variant in enumerate(studies)
    ]
    chosen = cells[own][sizes.index(size)]
    plain = forecaster.margins_without_privacy(study, size, counts[size]).tolist()
    least, most = payment_range(study, size)
    incentives = [
        verdict(study, when, {name: loss * MILLION / max(most - least, 1) for name, loss in lost.items()})
        for when, lost in forecaster.hiding(studies[own], size, pairs).items()
    ]
    notes = []
    if pilot is not None and isinstance(sampler, Pilot):
        margins = []
        for column, variant in tighter:
            # Clamping moves the true coefficients too, so each set of bounds has a pilot of its own.
            tried = replace(forecaster, sampler=Pilot(variant, sampler.rows, rng))
            margins.append((column, tried.forecast([variant], size, counts[size])[0].margin))
        notes = advice.loose_bounds(study, chosen.margin, margins) + advice.thin_columns(study, pilot)
        notes += advice.better_prior(study, sampler.rows, sampler.theta)

    @cache
    def run(variant: Study, n: int) -> Cell:
        count = repeats or _repeats(study, n)
        return _cell(variant, n, count, forecaster.forecast([variant], n, count)[0], mean_cost, cap)

    needs = [
        _need(variant, row, run, *target)
        for target in wanted
        for variant, row in zip(studies, cells, strict=True)
    ]
    return Plan(
        study=study.name,
        currency=study.payment.currency,
        pilot_rows=None if pilot is None else len(pilot),
        cap_epsilon=cap[0],
        cap_delta=cap[1],
        privacy_cost=mean_cost,
        table=[cell for row in cells for cell in row],
        needs=needs,
        detail=Detail(
            size, chosen.epsilon, chosen.margins, dict(zip(study.coefficient_names, plain, strict=True))
        ),
        advice=notes,
        incentives=incentives + _unrewarded(study, cells[own]),
        warnings=_warnings(study, needs[own :: len(studies)], cap),
    )


def rounds_under_cap(cost: Cost, epsilon: float, delta: float) -> int:
    def too_many(rounds: int) -> bool:
        return not Cost(rounds * cost.rho, rounds * cost.closed_form_epsilon).within(epsilon, delta)

    return bisect_left(range(1, 2**62), True, key=too_many)


def _repeats(study: Study, n: int) -> int:
    return min(max(_CELL_WORK // (n * len(study.coefficient_names)), 10), 40)


def _cell(
    study: Study, n: int, repeats: int, found: Forecast, mean_cost: float, cap: tuple[float, float]
) -> Cell:
    (least, most), price = payment_range(study, n), Price.of(study.panel)
    return Cell(
        n=n,
        epsilon=schedules.total_epsilon(study, n),
        repeats=repeats,
        margin=found.margin,
        margins=dict(zip(study.coefficient_names, found.margins.tolist(), strict=True))
        | dict(zip(later_names(study), found.later_margins.tolist(), strict=True)),
        cost_at_most=n * price.cost(most) / MILLION,
        cost_on_average=n * price.cost(found.payment * MILLION) / MILLION,
        random_loss=found.random_loss,
        borrowed_loss=found.borrowed_loss,
        covered=-math.expm1(-least / MILLION / (mean_cost * cost_factor(study, n))),
        rounds_under_cap=rounds_under_cap(cost_of(study, n), *cap),
    )


def _need(
    study: Study,
    cells: Sequence[Cell],
    run: Callable[[Study, int], Cell],
    coefficient: str | None,
    target: float,
) -> Need:
    def margin(cell: Cell) -> float:
        return cell.margin if coefficient is None else cell.margins[coefficient]

    known = {cell.n: margin(cell) for cell in cells}
    n, confirmed = confirmed_size(target, known, lambda n: margin(run(study, n)), largest_size(study))
    epsilon = None if study.privacy is None else study.privacy.epsilon
    cost = None if n is None else n * Price.of(study.panel).cost(payment_range(study, n)[1]) / MILLION
    return Need(coefficient, target, epsilon, n, cost, confirmed)


def _unrewarded(study: Study, cells: Sequence[Cell]) -> list[str]:
    sizes = [f"{cell.n:,}" for cell in cells if min(cell.random_loss, cell.borrowed_loss) <= 0]
    fix = "" if study.closed_form.schedule else ", a larger epsilon, a better prior or [checks]"
    text = (
        f"With {' or '.join(sizes)} agents, a random or borrowed answer does not lose in a first round: a "
        f"negative loss in the table is a gain. That takes more agents{fix}."
    )
    return [text] if sizes else []


def _warnings(study: Study, needs: Sequence[Need], cap: tuple[float, float]) -> list[str]:
    warnings = [text] if (text := schedules.caveat(study)) else []
    limit = study.rounds.max_reports
    if any(need.n and need.n > limit for need in needs):
        warnings.append(f"The target needs more agents than rounds.max_reports, which is {limit:,}.")
    reserve = limit * Price.of(study.panel).cost(payment_range(study)[1])
    if study.payment.budget is not None and reserve > to_millionths(study.payment.budget):
        warnings.append(
            f"A round of rounds.max_reports agents can cost {amount(reserve / MILLION)} "
            f"{study.payment.currency}, which is more than payment.budget."
        )
    if study.panel and not any(Price.of(study.panel)):
        warnings.append(
            "These costs leave out the panel's base reward and fee; set panel.reward and panel.fee."
        )
    if not cost_of(study).within(*cap):
        warnings.append("One round of this study is already past the lifetime cap, so no agent could report.")
    return warnings
