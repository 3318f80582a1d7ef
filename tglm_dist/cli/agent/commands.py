"""An agent's commands."""

import math
import os
import shlex
import sys
from dataclasses import asdict
from json import detect_encoding
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from tglm_dist.cli.output import Json, note, pasteable, print_json, print_table, progress
from tglm_dist.errors import InputError, RefusedError
from tglm_dist.workflows.figures import about

if TYPE_CHECKING:
    from tglm_dist.client.agent import Agent
    from tglm_dist.client.results import Offer

_HOME = Path("tglm-agent")

Home = Annotated[Path, typer.Option(envvar="TGLM_AGENT_HOME", metavar="DIR", help="Your own folder.")]
StudyName = Annotated[str, typer.Argument(metavar="STUDY", help="The study's name.")]
Cap = Annotated[
    float | None, typer.Option(metavar="EPSILON", help="Set your own lifetime cap. It starts at 10.")
]


def enrol(
    invitation: Annotated[
        str, typer.Argument(metavar="INVITATION", help="From the operator; - asks for it, or reads stdin.")
    ],
    cap: Cap = None,
    home: Home = _HOME,
    json: Json = False,
) -> None:
    """Use an invitation, and keep the credential in a folder of your own."""
    from tglm_dist.client.agent import Agent

    text = invitation
    if invitation == "-" and sys.stdin.isatty():
        text = typer.prompt("Paste your invitation, then press Enter", err=True)
    elif invitation == "-":
        saved = sys.stdin.buffer.read(20_000)
        # Whichever of the Unicode encodings it was saved in.
        text = saved.decode(detect_encoding(saved), "replace")
    with Agent.enrol(text, home, address=os.environ.get("TGLM_AGENT_ADDRESS")) as agent:
        if cap is not None:
            agent.set_cap(cap)
    if json:
        print_json({"agent_id": agent.agent_id, "home": str(home)})
    else:
        print(
            f"Enrolled as respondent {agent.agent_id}. Keep {home}: it holds your credential and your ledger."
        )
        print("It will hold your answers too, so let nobody else read it.")


def submit(
    study: StudyName,
    answers: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[NAME=VALUE]...", help="Answers; NAME= declines. A terminal asks for the rest."
        ),
    ] = None,
    yes: Annotated[
        bool, typer.Option("--yes", "-y", help="Send without asking, even on a terminal.")
    ] = False,
    language: Annotated[
        str | None, typer.Option(metavar="CODE", help="Which of the study's languages to read, such as es.")
    ] = None,
    home: Home = _HOME,
    json: Json = False,
) -> None:
    """Show a round's terms, then send your answers, sealed."""
    from tglm_dist.cli.agent.asking import choose_language, interview, parting_words
    from tglm_dist.cli.agent.describing import describe_offer, introduce

    given: dict[str, object] = {}
    for place, answer in enumerate(answers or (), 1):
        name, equals, value = answer.partition("=")
        if not equals or name in given:
            raise InputError(f"answer {place} is not NAME=VALUE, or repeats a name; write each like age=40")
        given[name] = value
    with _open(home) as agent:
        offer = agent.terms(study)
        asking = sys.stdin.isatty() and offer.state == "collecting"
        # With every answer given, sending the same report again is harmless, and the cluster decides.
        if asking and not (yes and given):
            _check_not_reported(agent, offer)
        language = choose_language(offer.study, language, ask=asking and not yes)
        note(introduce(offer.study, language) + describe_offer(offer, language))
        given = interview(offer, given, not yes, language) if asking else given
        agent.submit(offer, given)
    if parting := parting_words(offer, given, language):
        note(f"\n{parting}\n")
    if json:
        print_json({"accepted": True, **_offer_json(offer)})
    else:
        print(f"Your report is in round {offer.round} of '{study}'.")
        print(f"Once it closes: {_command(home, 'payment', study)}")


def _command(home: Path, *words: object) -> str:
    return pasteable(("agent", *words), "--home", home, Path(os.environ.get("TGLM_AGENT_HOME", _HOME)))


def withdraw(study: StudyName, home: Home = _HOME, json: Json = False) -> None:
    """Take your report back before its round closes. You can then submit another."""
    with _open(home) as agent:
        round = agent.withdraw(study)
    if json:
        print_json({"study": study, "round": round, "withdrawn": True})
    else:
        print(f"Your report is out of round {round} of '{study}'.")


def payment(
    study: StudyName,
    round: Annotated[
        int | None, typer.Option(min=1, help="By default the last that you reported in.")
    ] = None,
    wait: Annotated[bool, typer.Option("--wait", help="Stay connected until the round ends.")] = False,
    home: Home = _HOME,
    json: Json = False,
) -> None:
    """Fetch your receipt, and check its amount against the signed release."""
    from tglm_dist.cli.agent.describing import describe_payment

    with _open(home) as agent, progress() as update:
        update("Waiting for the receipt", 0, None)
        paid = agent.payment(study, round, wait=math.inf if wait else 0)
    if json:
        print_json(asdict(paid))
    else:
        print(describe_payment(paid))


def account(cap: Cap = None, home: Home = _HOME, json: Json = False) -> None:
    """List your payments and the privacy that you have spent."""
    from tglm_dist.cli.agent.describing import inherited

    with _open(home) as agent:
        if cap is not None:
            agent.set_cap(cap)
        mine = agent.account()
    if json:
        print_json(asdict(mine))
        return
    rows = (
        (p.study, p.round, p.state, about(p.amount, p.currency), "WRONG" if p.mismatch else "yes" * p.checked)
        for p in mine.payments
    )
    print_table(("study", "round", "state", "payment", "checked"), rows)
    for paid in mine.payments:
        if paid.before_reissue:
            print(f"\n{inherited(paid)}")
        if paid.spot_check == "off":
            more = _command(home, "payment", paid.study, "--round", paid.round)
            print(f"\nA spot check cost you a stake; see `{more}`.")
    print(f"\nPrivacy spent: epsilon {mine.epsilon:.4g} at delta {mine.delta:g}.")
    if mine.closed_form_epsilon:
        print(f"Of that, {mine.closed_form_epsilon:.4g} holds only under the closed forms' assumptions.")
    if mine.sensitive_epsilon is not None:
        print(
            "For anything that was marked extra private every time that you were asked about it: "
            f"at most epsilon {mine.sensitive_epsilon:.4g}."
        )
    print(
        f"Your own cap is {mine.lifetime_epsilon:g}, and the cluster's is {mine.cluster_lifetime_epsilon:g}."
    )


def watch(home: Home = _HOME, json: Json = False) -> None:
    """Stay connected, and show each round that opens and each payment that arrives."""
    from tglm_dist.cli.agent.describing import describe_offer, describe_payment
    from tglm_dist.client.results import Offer

    with _open(home) as agent:
        for event in agent.watch():
            if json and isinstance(event, Offer):
                print_json({"event": "round", **_offer_json(event)})
            elif json:
                print_json({"event": "payment", **asdict(event)})
            else:
                print(
                    describe_offer(event) if isinstance(event, Offer) else describe_payment(event), flush=True
                )


def _open(home: Path) -> "Agent":
    from tglm_dist.client.agent import Agent

    return Agent(home, address=os.environ.get("TGLM_AGENT_ADDRESS"))


def _check_not_reported(agent: "Agent", offer: "Offer") -> None:
    from tglm_dist.client.session import inherited_report

    name = offer.study.name
    found = [paid for paid in agent.account().payments if (paid.study, paid.round) == (name, offer.round)]
    if found and found[0].before_reissue:
        raise inherited_report(offer)
    if found:
        raise RefusedError(
            "second_report",
            f"your id has already reported in round {offer.round} of '{name}'; if that was someone else, or "
            f"to change your answers, run `tglm agent withdraw {shlex.quote(name)}`",
        )


def _offer_json(offer: "Offer") -> dict[str, Any]:
    shown: tuple[str, ...] = (
        "round",
        "closes_at",
        "epsilon",
        "delta",
        "caveat",
        "currency",
        "min_payment",
        "max_payment",
    )
    shown += ("sensitive_epsilon", "marked")
    kept = {"reserve": offer.study.reserve.model_dump()} if offer.study.reserve else {}
    return {"study": offer.study.name} | {name: getattr(offer, name) for name in shown} | kept
