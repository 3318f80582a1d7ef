"""Spot checks: who is in a round's sample, and their true answers."""

from pathlib import Path
from typing import Annotated

import typer

from tglm_dist.cli.operator.operating import HERE, Dir, StudyName, command, connect
from tglm_dist.cli.output import Json, note, print_json
from tglm_dist.cli.reading import DecimalMark, Encoding, Missing, Sheet, SkipMissing, load_roster
from tglm_dist.workflows.rounds import describe_checks, give_true_answers, write_sample


def sample(
    study: StudyName,
    reported: Annotated[
        bool, typer.Option("--reported", help="Only those who have reported so far.")
    ] = False,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write the CSV here, not to stdout.")
    ] = None,
    folder: Dir = HERE,
    json: Json = False,
) -> None:
    """List whose answers the open round checks. Keep it from the respondents: the rest could lie freely."""
    with connect(folder) as operator:
        agents = [agent for agent in operator.sample(study) if agent.reported or not reported]
    if json and not out:
        print_json([agent.model_dump() for agent in agents])
        return
    write_sample(out, agents)
    if json:
        print_json({"file": str(out), "sampled": len(agents)})
    else:
        give = command(folder, "checks", "give", study)
        note(f"In the sample: {len(agents):,}. Before the round closes, run `{give} FILE`.")


def give(
    study: StudyName,
    table: Annotated[Path, typer.Argument(metavar="TABLE", help="Ids, and a column named as the response.")],
    id_column: Annotated[str, typer.Option(metavar="NAME", help="The table's column of ids.")] = "id",
    skip_missing: SkipMissing = False,
    encoding: Encoding = None,
    decimal: DecimalMark = None,
    sheet: Sheet = None,
    missing: Missing = None,
    folder: Dir = HERE,
    json: Json = False,
) -> None:
    """Give true answers for the open round. Only its sample's are sent, so a whole register will do."""
    with connect(folder) as operator:
        response = operator.study(study).study.response.model_copy(update={"optional": False})
        roster = load_roster(table, [response], id_column, skip_missing, encoding, decimal, sheet, missing)
        given, ignored = give_true_answers(operator, study, roster)
        lacking, round = sum(not agent.given for agent in operator.sample(study)), operator.round(study)
    if json:
        print_json({"given": given, "ignored": ignored, "lacking": lacking} | round.model_dump())
        return
    print(f"Gave {given:,} true answers. The table's other {ignored:,} ids are not in the sample.")
    print(f"In the sample with no true answer, reported or not: {lacking:,}.")
    print(describe_checks(round))
