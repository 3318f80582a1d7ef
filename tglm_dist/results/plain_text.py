"""A fit as text, in the manner of statsmodels' summary."""

import textwrap
from collections.abc import Sequence

from tglm_dist.mechanism.estimate import Estimate
from tglm_dist.mechanism.mechanisms import mechanism_of
from tglm_dist.results import prevalences, tabulate
from tglm_dist.study.models import Model
from tglm_dist.study.study import Study

_WIDTH = 78


def model_text(study: Study, model: Model, estimate: Estimate) -> str:
    fit, privacy = estimate.of(model.name), estimate.privacy
    cells = [["", "coef", *(["std err", "z", "P>|z|", "[0.025", "0.975]"] if fit.intervals else [])]]
    for each in tabulate.coefficients(fit):
        cells.append([each.marked, f"{each.estimate:.4g}"])
        if fit.intervals:
            cells[-1] += [f"{each.std_error:.3g}", f"{each.z:.2f}", f"{each.p_value:.3f}"]
            cells[-1] += [f"{each.low:.4g}", f"{each.high:.4g}"]
    tables = [_aligned(cells)]
    if ratios := tabulate.ratios(model, fit):
        tables.append(_aligned([("", tabulate.ratio_name(model), "95% interval"), *ratios]))
    facts = {
        "Study": study.name,
        **({"Model": model.name} if len(study.models) > 1 else {}),
        "Dep. Variable": model.response.name,
        "Family": model.family,
        **({"Exposure": model.offset.question.name} if model.offset else {}),
        **({"Weights": model.weight.name} if model.weight else {}),
        "Mechanism": study.mechanism,
        "No. Observations": f"{estimate.n:,}",
        "Guarantee": tabulate.guarantee(privacy),
        "Epsilon": f"{privacy.epsilon:g}" + (f" (delta {privacy.delta:g})" if privacy.delta else ""),
    }
    if privacy.sensitive_epsilon is not None:
        facts["Sensitive epsilon"] = f"{privacy.sensitive_epsilon:g}"
    warnings = [f"Warning: {text}" for text in (mechanism_of(study).caveat, *fit.warnings) if text]
    notes = [*tabulate.notes(model, fit), *tabulate.doubts(fit), *warnings]
    notes += filter(None, [tabulate.two_budgets(study, privacy)])
    return _framed(
        "Private GLM Results", [f"{label + ':':<20}{value}" for label, value in facts.items()], tables, notes
    )


def sample_text(study: Study, estimate: Estimate) -> str:
    header, rows = tabulate.short_sample(study, estimate)
    privacy, facts = estimate.privacy, []
    # With a model, its own table has said this.
    if not study.models:
        kind = tabulate.guarantee(privacy)
        facts = [f"{estimate.n:,} reports. Guarantee: {kind} (epsilon {privacy.epsilon:g})."]
    tables, notes = [_aligned([header, *rows])], [tabulate.sample_note(study)]
    header, rows = prevalences.short_table(study, estimate)
    if rows:
        tables.append(_aligned([header, *rows]))
        notes.append("The second table is of those who answered.")
    return _framed("The Sample", facts, tables, notes)


def _framed(title: str, facts: list[str], tables: list[list[str]], notes: list[str]) -> str:
    width = max(_WIDTH, *(len(table[0]) for table in tables))
    lines = [title.center(width).rstrip(), "=" * width, *facts, *(["=" * width] if facts else [])]
    for header, *rows in tables:
        lines += [header, "-" * width, *rows, "=" * width]
    return "\n".join(lines + [textwrap.fill(note, width) for note in notes])


def _aligned(rows: Sequence[Sequence[object]]) -> list[str]:
    cells = [["" if cell is None else str(cell) for cell in row] for row in rows]
    first, *others = (max(map(len, column)) for column in zip(*cells, strict=True))
    return [
        name.ljust(first)
        + "".join(f" {cell:>{max(width + 1, 10)}}" for cell, width in zip(row, others, strict=True))
        for name, *row in cells
    ]
