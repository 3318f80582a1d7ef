"""A round's terms and an agent's payment, in words."""

from tglm_dist.cli.agent.prompts import wrapped
from tglm_dist.client.results import Offer, Payment
from tglm_dist.mechanism.claims import claims
from tglm_dist.study.markup import as_plain
from tglm_dist.study.money import NO_CURRENCY
from tglm_dist.study.study import Study
from tglm_dist.workflows.figures import about, money, when


def introduce(study: Study, language: str | None = None) -> str:
    words = study.words(language)
    prose = (
        as_plain(words[key]) if study.markdown else words[key]
        for key in ("description", "consent")
        if key in words
    )
    parts = (words.get("title"), *prose, study.contact and f"Contact: {words['contact']}")
    return "".join(wrapped(part) + "\n\n" for part in parts if part)


def describe_offer(offer: Offer, language: str | None = None) -> str:
    closes = f", until {when(offer.closes_at)}" if offer.closes_at and offer.state == "collecting" else ""
    guarantee = f"joint differential privacy, epsilon {offer.epsilon:g}, delta {offer.delta or 0:g}."
    low, high = (money(amount, offer.currency) for amount in (offer.min_payment, offer.max_payment))
    lines = [
        f"Round {offer.round} of '{offer.study.name}' is {offer.state}{closes}.",
        f"  Privacy: {f'epsilon {offer.epsilon:g}. {offer.caveat}' if offer.caveat else guarantee}",
        *_marks(offer),
        "  That protects your answers from the public and from other respondents. The operator's cluster",
        *_keeping(offer.study),
        "  Your folder keeps your answers unless you withdraw them, and whoever can read",
        "  that folder can read them.",
        "  A round that is cancelled or gets too few reports costs no privacy.",
        f"  Payment: {f'{low} to {high}' if low != high else high if offer.max_payment else 'none'}.",
        *(
            wrapped(said, "  ")
            for said in (*claims(offer.study), offer.study.words(language).get("how"))
            if said
        ),
    ]
    if offer.study.ends:
        lines.append(
            "  It may end early, and then sends your answers at once. A withdrawal is final for the round."
        )
    for correction in offer.corrections:
        for change in correction.changes:
            said = f'Corrected on {when(correction.at)}: "{change["before"]}" is now "{change["after"]}"'
            lines.append(wrapped(said, "  "))
    if offer.attested:
        lines.append(f"  The operator has filled in: {', '.join(offer.attested)}.")
    return "\n".join(lines)


def _keeping(study: Study) -> list[str]:
    if study.reserve is None:
        return [
            "  opens them and is trusted with them. It erases them when the round ends, but not from its",
            "  backups, and keeps who took part, when, and any payment until the operator erases those.",
        ]
    said = (
        f"opens them and is trusted with them. It keeps them for up to {study.reserve.period} after the "
        "round ends, for further analyses that the researchers choose after seeing the results. The epsilon "
        "above covers all of those too, and your ledger counts it in full now. You can ask the operator to "
        "erase your answers sooner. Backups made during the round keep them, and the cluster keeps who took "
        "part, when, and any payment until the operator erases those."
    )
    return [wrapped(said, "  ")]


def _marks(offer: Offer) -> list[str]:
    if offer.sensitive_epsilon is None:
        return []
    said = (
        f"The questions marked extra private ({', '.join(offer.marked)}) together have the stronger epsilon "
        f"{offer.sensitive_epsilon:g}, which also covers whether you answer them. Other answers get only "
        f"epsilon {offer.epsilon:g}, even if they hint at those."
    )
    return [wrapped(said, "  ")]


def inherited(paid: Payment) -> str:
    remedy = "withdraw it and submit your own" if paid.state == "collecting" else "tell the operator"
    return wrapped(
        f"The report in round {paid.round} of '{paid.study}' came before your credential was reissued. "
        f"If you did not send it, someone else used your id: {remedy}."
    )


def describe_payment(paid: Payment) -> str:
    later = [wrapped(each) for each in paid.follow_ups]
    if later:
        later.append("Follow-ups change no payment, and cost you no further privacy.")
    return "\n".join([_payment(paid), *later])


def _payment(paid: Payment) -> str:
    return f"{_outcome(paid)}\n{inherited(paid)}" if paid.before_reissue else _outcome(paid)


def _outcome(paid: Payment) -> str:
    round, amount = f"Round {paid.round} of '{paid.study}'", about(paid.amount, paid.currency)
    if paid.currency == NO_CURRENCY:
        return (
            f"{round} has ended {'with' if paid.state == 'settled' else 'with no'} results. It pays nothing."
        )
    if paid.erased:
        return f"{round} is marked as paid, and the operator has erased its amounts."
    if paid.state != "settled":
        ended = "was cancelled" if paid.state == "cancelled" else f"ended with no release ({paid.state})"
        if paid.mismatch:
            return f"{round} {ended}. It pays {amount}, NOT what its terms say; take it up with the operator."
        return f"{round} {ended}, so it pays {f'you the guaranteed {amount}' if paid.amount else 'nothing'}."
    checked = "which matches the release" if paid.checked else "unchecked, as this folder lacks your answers"
    if paid.mismatch:
        checked = "which is NOT what the release gives you; take it up with the operator"
    lines = [f"{round} pays you {amount}, {checked}."]
    if paid.spot_check:
        lines.append(_spot_check(paid))
    if (paid.checks_made or 0) < (paid.checks_promised or 0):
        lines.append(
            f"The study checked only {paid.checks_made:,} of the {paid.checks_promised:,} answers "
            "that it promised to."
        )
    if paid.draw is not None:
        lines.append("Keep your draw private: beside the amount, it can reveal your answers.")
        chance = "your chance" if paid.chance is None else f"your chance, {paid.chance:.4f},"
        lines.append(f"Your draw was {paid.draw:.4f}. A draw below {chance} wins the most.")
    return "\n".join(lines)


def _spot_check(paid: Payment) -> str:
    if paid.spot_check == "not checked":
        return "Your answer was not checked against the study's records."
    true = paid.true_answer
    record = "" if true is None else f", which say {true if isinstance(true, str) else format(true, ',.12g')}"
    found = "It was right." if paid.spot_check == "right" else "It was off or not given, and lost the stake."
    return f"Your answer was checked against the study's records{record}. {found}"
