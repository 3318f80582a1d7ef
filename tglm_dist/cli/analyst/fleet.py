"""Driving many agents against a running cluster."""

import os
import time
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from tglm_dist.cli.analyst.simulate import earnings, print_earnings
from tglm_dist.cli.operator.operating import HERE, Dir, StudyName, connect
from tglm_dist.cli.output import Json, note, print_json, print_table, progress
from tglm_dist.cli.reading import DecimalMark, Encoding, Missing, Sheet, SkipMissing, load_rows
from tglm_dist.errors import InputError, RefusedError
from tglm_dist.workflows.rounds import describe_checks

if TYPE_CHECKING:
    from tglm_dist.lab.fleet import Stage

# Enrolling is left to --json. It counts only newcomers, which beside the rest can look like a failure.
_STEPS = {"submit": "sending answers", "collect": "checking receipts"}


def fleet(
    study_name: StudyName,
    data: Annotated[
        Path | None, typer.Argument(metavar="[DATA.csv]", help="A row for each respondent.")
    ] = None,
    agents: Annotated[
        int | None, typer.Option(min=1, help="Draw this many synthetic respondents instead.")
    ] = None,
    mix: Annotated[str, typer.Option(help="Strategies, such as truthful=0.9,random=0.1.")] = "truthful",
    processes: Annotated[int, typer.Option(min=1, max=256, help="Processes that share the respondents.")] = 2,
    batch: Annotated[
        int, typer.Option(min=1, max=2000, help="Respondents to a call. 1 uses the single calls.")
    ] = 1000,
    concurrency: Annotated[
        int | None, typer.Option(min=1, max=1000, help="Calls in flight a process.")
    ] = None,
    close: Annotated[
        bool, typer.Option("--close", help="Then close the round, and check every receipt.")
    ] = False,
    wait: Annotated[
        bool, typer.Option("--wait", help="Then wait for it to end, and check every receipt.")
    ] = False,
    home: Annotated[Path, typer.Option(metavar="DIR", help="Keeps credentials across rounds.")] = Path(
        "tglm-fleet"
    ),
    skip_missing: SkipMissing = False,
    encoding: Encoding = None,
    decimal: DecimalMark = None,
    sheet: Sheet = None,
    missing: Missing = None,
    folder: Dir = HERE,
    json: Json = False,
) -> None:
    """Enrol many respondents and report for them in a study's open round. Prints throughput and latency."""
    import numpy as np

    from tglm_dist.lab.fleet import Fleet
    from tglm_dist.lab.strategies import parse_mix, play
    from tglm_dist.protocol.states import ACTIVE
    from tglm_dist.results.summary import summary
    from tglm_dist.workflows.crowds import draw_crowd

    if (data is None) == (agents is None):
        raise InputError("give either a table or --agents")
    shares, rng = parse_mix(mix), np.random.default_rng()
    with connect(folder) as operator:
        study, round = operator.study(study_name).study, operator.round(study_name)
    if round.state != "collecting":
        raise RefusedError(
            "round_closed", f"round {round.round} is {round.state}; run `tglm round open {round.study}` first"
        )
    rows = load_rows(study, data, skip_missing, encoding, decimal, sheet, missing) if data else None
    addresses = {
        "address": os.environ.get("TGLM_AGENT_ADDRESS"),
        "operator_address": os.environ.get("TGLM_OPERATOR_ADDRESS"),
    }
    result: dict[str, Any] = {"study": study_name, "round": round.round}
    with (
        progress() as update,
        Fleet(
            folder,
            home,
            processes=processes,
            batch=batch,
            concurrency=concurrency,
            progress=update,
            **addresses,
        ) as fleet,
    ):
        if rows is None:
            rows, result["true_coefficients"] = draw_crowd(study, fleet, agents or 0, rng)
        rows, strategies = play(study, rows, shares, rng)
        fleet.enrol(len(rows))
        accepted = fleet.submit(round.round_id, rows)
        if close:
            fleet.operator.close_round(study_name, round.round)
        while (round := fleet.operator.round(study_name, round.round)).state in ACTIVE and wait:
            update("Waiting for the round to end", 0, None)
            time.sleep(0.5)
        if round.state == "settled":
            amounts = fleet.collect(round.round_id, rows, accepted)
            result |= summary(fleet.operator.release(study_name, round.round), amounts)
            result["earnings"] = earnings(strategies[accepted], amounts)
            if study.checks:
                result |= {"sampled": round.sampled, "checked": round.checked}
        elif round.state not in ACTIVE and study.payment.guaranteed:
            result["earnings"] = earnings(strategies[accepted], fleet.collect(round.round_id, rows, accepted))
    result |= {"state": round.state, "agents": len(rows), "accepted": int(accepted.sum())}
    if json:
        print_json(result | {"stages": {name: asdict(stage) for name, stage in fleet.stages.items()}})
    else:
        _print_speed(fleet.stages)
        print(f"\n{result['accepted']:,} reports accepted. Round {round.round} is {round.state}.\n")
        if result.get("earnings") and study.pays:
            print_earnings(result["earnings"], study.payment.currency)
        if "sampled" in result:
            print(describe_checks(round))
        if not data:
            note("The effects in these answers are made up at random, and say nothing of what you will find.")
        paid = " and its budget, and affect how its later rounds are paid" if study.pays else ""
        note(
            "These respondents are synthetic, so payouts leave them out. They do count in this study's "
            f"results{paid}, so field the real study under another name."
        )
    if not accepted.all():
        refused = {name: count for name, count in fleet.stages["submit"].outcomes.items() if name != "ok"}
        note(
            "error: reports were refused: "
            + ", ".join(f"{count:,} {name}" for name, count in refused.items())
        )
        raise typer.Exit(1)


def _print_speed(stages: dict[str, "Stage"]) -> None:
    rows = []
    for name, step in _STEPS.items():
        if stage := stages.get(name):
            waits = (f"{each:,.0f} ms" for each in stage.latency_ms.values())
            rows.append((step, sum(stage.outcomes.values()), stage.seconds, int(stage.per_second), *waits))
    header = "step", "respondents", "seconds", "a second", "half of calls within", "90% within", "99% within"
    print_table(header, rows)
