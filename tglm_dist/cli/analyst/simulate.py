"""Whole rounds on a throwaway cluster."""

from typing import TYPE_CHECKING, Annotated, Any

import typer

from tglm_dist.cli.analyst.findings import check_page_path
from tglm_dist.cli.output import (
    DataFile,
    Html,
    Json,
    StudyFile,
    note,
    print_fit,
    print_json,
    print_table,
    progress,
)
from tglm_dist.cli.reading import DecimalMark, Encoding, Missing, Sheet, SkipMissing, load_rows
from tglm_dist.cluster.hosting.needs import check_can_serve

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray

_DEMO_MIX = {"truthful": 0.96, "random": 0.02, "flipped": 0.02}


def simulate(
    study_file: StudyFile,
    data: DataFile,
    rounds: Annotated[int, typer.Option(min=1, max=1000, help="Rounds, each with the same respondents.")] = 1,
    skip_missing: SkipMissing = False,
    encoding: Encoding = None,
    decimal: DecimalMark = None,
    sheet: Sheet = None,
    missing: Missing = None,
    html: Html = None,
    json: Json = False,
) -> None:
    """Run a round on a throwaway cluster, with a respondent for each row: real gRPC, TLS, Ray and store."""
    check_can_serve()

    from tglm_dist.lab import simulation
    from tglm_dist.mechanism.mechanisms import mechanism_of
    from tglm_dist.results.pages.round import round_page
    from tglm_dist.results.summary import summary
    from tglm_dist.study.study_file import load_study

    study, releases = load_study(study_file), []
    check_page_path(html, study_file, data)
    rows = load_rows(study, data, skip_missing, encoding, decimal, sheet, missing)
    for text in filter(None, (mechanism_of(study).caveat, *study.cautions)):
        note(text)
    # Tables wait for the progress bars to go, and are shown even if a later round fails.
    totals = []
    try:
        with progress() as update:
            for release, amounts in simulation.simulate(study, rows, rounds, update):
                releases.append((release.round, release))
                line = {"round": release.round, **summary(release, amounts)}
                if json:
                    print_json(line)
                else:
                    totals.append(line["payments"])
    finally:
        for (number, release), paid in zip(releases, totals, strict=False):
            print(f"Round {number} of '{study.name}'\n")
            print_fit(study, release)
            each = "{min:,.2f}" + " to {max:,.2f}" * study.scored
            text = "Paid {count:,} respondents " + each + " {0} each, {total:,.2f} in all.\n"
            print(text.format(study.payment.currency, **paid) if study.pays else "")
    if html:
        html.write_text(round_page(study, releases), "utf-8")


def demo(
    agents: Annotated[int, typer.Option(min=500, max=1_000_000, help="How many take part.")] = 5000,
    web: Annotated[
        bool, typer.Option("--web", help="Answer a whole questionnaire yourself, in a browser.")
    ] = False,
    json: Json = False,
) -> None:
    """Run a whole round with synthetic respondents, a few of whom lie."""
    check_can_serve()

    import numpy as np

    from tglm_dist.lab import simulation
    from tglm_dist.lab.demo import demo_population, questionnaire_population
    from tglm_dist.lab.strategies import play
    from tglm_dist.results.summary import summary

    rng = np.random.default_rng()
    study, population = (questionnaire_population if web else demo_population)(agents, rng)
    reported, strategies = play(study, population.rows, _DEMO_MIX, rng)
    if web:
        from tglm_dist.cli.analyst.web_demo import answer_in_a_browser

        answer_in_a_browser(study, population, reported, json)
        return
    note(f"Starting a local cluster, and asking {agents:,} synthetic respondents how long they sleep.")
    with progress() as update:
        ((release, amounts),) = simulation.simulate(study, reported, 1, update)
    earned = earnings(strategies, simulation.before_the_draw(study, release, reported))
    if json:
        print_json(
            {**summary(release, amounts), "true_coefficients": population.coefficients, "earnings": earned}
        )
        return
    print_fit(study, release, population.models)
    print("The gap to the truth is sampling, privacy noise and the liars' pull.\n")
    print_earnings(earned, study.payment.currency)
    print("\nEach respondent got the least or the most by a draw. These means leave out the luck of it.")


def earnings(strategies: "NDArray[np.str_]", amounts: "NDArray[np.int64]") -> dict[str, dict[str, Any]]:
    """By strategy, the best paid first."""
    from tglm_dist.study.money import MILLION

    paid = {str(name): amounts[strategies == name] for name in set(strategies.tolist())}
    earned = {
        name: {"agents": len(part), "mean": float(part.mean()) / MILLION} for name, part in paid.items()
    }
    return dict(sorted(earned.items(), key=lambda item: -item[1]["mean"]))


def print_earnings(earned: dict[str, dict[str, Any]], currency: str) -> None:
    rows = ((name, row["agents"], f"{row['mean']:,.3f}") for name, row in earned.items())
    print_table(("answers", "respondents", f"mean payment ({currency})"), rows)
