"""One document for an ethics board and a preregistration, from the study file and a plan of it."""

import math
from collections.abc import Iterator

from tglm_dist.errors import InputError
from tglm_dist.lab.planning.outline import Cell, Plan
from tglm_dist.lab.planning.published import names_of, widest_margins
from tglm_dist.mechanism.families import family_of
from tglm_dist.mechanism.mechanisms import mechanism_of
from tglm_dist.mechanism.run import shares
from tglm_dist.results import wording
from tglm_dist.results.pages.scales import figure
from tglm_dist.results.paper.contents import likelier, listed
from tglm_dist.results.paper.document import Block, Document, Heading, Paragraph, Row, Table
from tglm_dist.results.paper.formats import written
from tglm_dist.study.kinds.element import Shown
from tglm_dist.study.markup import as_plain
from tglm_dist.study.study import Study
from tglm_dist.workflows.figures import money

_MOST_SIZES = 4


def ethics_file(study: Study, plan: Plan, ending: str) -> bytes:
    """`ending` is one of `formats.DOCUMENTS`. It leaves out a panel's addresses, which hold its codes."""
    sections = {
        "What respondents are told": _told(study),
        "Who can see what, and for how long": _privacy(study),
        "Payment": map(Paragraph, [" ".join(_payment(study))]),
        "The questions": _questions(study),
        "Planned analyses": _analyses(study),
        "Expected precision": _precision(study, plan),
    }
    blocks = tuple(block for name, own in sections.items() for block in (Heading(name), *own))
    return written(Document(f"{study.title or study.name}: study protocol", blocks), ending)


def _pairs(header: tuple[str, ...], rows: dict[str, str | None]) -> Table:
    return Table("", header, tuple(Row((name, text)) for name, text in rows.items() if text), wordy=True)


def _told(study: Study) -> Iterator[Block]:
    def plain(text: str | None) -> str | None:
        return as_plain(text) if text and study.markdown else text

    rows = {
        "Purpose": plain(study.description),
        "Consent": plain(study.consent) or "The study file has no consent text.",
        "Contact": study.contact,
        "At the end": study.closing and as_plain(study.closing),
        "Languages": ", ".join(study.languages),
    }
    yield _pairs(("Part", "Text"), rows)
    yield Paragraph(
        "Before they agree, respondents are also shown who sees their answers, the privacy guarantee and how "
        "they are paid. They can withdraw their answers until the round closes."
    )


def _privacy(study: Study) -> Iterator[Block]:
    kept = "when the round closes"
    if study.reserve:
        kept = f"at most {study.reserve.period} after the round closes, having been kept for later analyses"
    payer = "Each amount, which is the same for everyone."
    if lottery := study.payment.lottery:
        payer = f"Each amount. A draw decides it, so it gives limited evidence of answers (ε = {lottery:g})."
    elif study.scored:
        payer = "Each amount, which can reveal that respondent's answers. Whoever has their link sees it too."
    rows: dict[str, str | None] = {
        "The study's server, and whoever runs it": (
            "Can read the answers, and is trusted with them. Each set of answers is encrypted on the "
            f"respondent's device. It is erased {kept}. A backup that is made before then keeps it until "
            "the backup is deleted. Who took part, and any amounts, are kept until the operator erases them."
        ),
        "Whoever serves the page": "Sees network addresses, and could alter the page to read what is typed.",
        "Researchers and the public": (
            "The study file, the number of respondents, and the results with their noise, for good. No "
            "command gives anyone's answers, but a researcher who runs the server has its access."
        ),
        "Whoever pays": payer if study.pays else None,
        "The panel": "Who took part" + (", and who was screened out." if study.panel.screened_out else ".")
        if study.panel and not study.panel.open
        else None,
    }
    yield _pairs(("Who", "Sees"), rows)
    if (caveat := mechanism_of(study).caveat) or study.privacy is None:
        yield Paragraph(f"The guarantee is weaker than differential privacy. {caveat}")
        return
    stated = study.privacy
    text = (
        "Results are published under differential privacy: random noise limits what they can reveal about "
        "any one person. Changing all of one person's answers can make no result more than "
        f"{likelier(stated.epsilon)} times as likely (ε = {stated.epsilon:g}), apart from an added "
        f"probability of δ = {figure(stated.delta, 6)}."
    )
    if stated.sensitive_epsilon:
        text += (
            " For the answers that are marked as sensitive below, and whether they were given, the factor "
            f"is {likelier(stated.sensitive_epsilon)} (ε = {stated.sensitive_epsilon:g}). An unmarked "
            "answer has only the larger ε, even if it hints at a marked one."
        )
    yield Paragraph(
        f"{text} This covers all of one round's results together, and adds up over rounds. It does not hide "
        "who took part, or stop what is learnt about people in general from being applied to anyone."
    )
    if study.panel and study.panel.open:
        yield Paragraph(" ".join(study.panel.cautions(study.rounds, study.pays)))


def _payment(study: Study) -> Iterator[str]:
    payment = study.payment
    least, most = (money(amount, payment.currency) for amount in (payment.min, payment.max))
    if study.panel and study.panel.reward:
        yield f"The panel pays {money(study.panel.reward, payment.currency)} for taking part."
    if not study.pays:
        yield "The study itself pays nothing."
        return
    if not study.scored:
        yield f"Everyone gets {least}, whatever they answer."
    else:
        if payment.min is None:
            yield (
                "Amounts come from a formula that depends on the number of respondents, and can be very "
                "small."
            )
        elif payment.lottery:
            yield f"A draw gives each respondent either {least} or {most}."
        else:
            yield f"Each respondent gets from {least} to {most}."
        yield (
            f"The {'chance' if payment.lottery else 'amount'} depends on how well their answer to "
            f"{wording.quoted(wording.question(study, study.paid.response.at))} predicts what the others' "
            "answers show. That is meant to reward a true answer, but cannot promise to."
        )
        if any(study.questions[each].optional for at in study.paid.needs for each in study.sources(at)):
            yield "Declining a question that the first model needs can lower it to the least."
    if study.checks:
        yield (
            f"That answer is checked against the researchers' records for {100 * study.checks.share:g}% of "
            "respondents, chosen at random, and one that is off earns less."
        )
    yield (
        f"If the round is cancelled or has fewer than {study.rounds.min_reports:,} respondents, nothing is "
        f"published, and {f'each still gets {least}' if payment.guaranteed else 'the study pays nobody'}."
    )
    yield payment.how or ""


def _questions(study: Study) -> Iterator[Block]:
    rows = []
    for element in study.elements:
        is_markdown = isinstance(element, Shown) and (study.markdown or element.MARKED_UP)
        texts = [getattr(element, key, None) for key in ("text", "help")]
        texts += (
            [f"Picture: {element.alt or element.picture}"]
            if isinstance(element, Shown) and element.picture
            else []
        )
        for version in getattr(element, "versions", ()):
            texts.append(
                f"If {version.when}: "
                f"{' '.join(each for each in version.words().values() if isinstance(each, str))}"
            )
        texts += [f"{each.name}: {each.text}" for each in getattr(element, "items", ()) if each.text]
        said = "\n".join(as_plain(text) if is_markdown else text for text in texts if text)
        marked = ["marked as sensitive"] * (element.span.start in study.marked and bool(element.places))
        rows.append(Row((element.name, said, "; ".join(element.described() + marked))))
    notes = ("There is no free text. A number beyond its bounds counts as the nearer bound.",)
    yield Table("", ("Name", "Wording", "Answers"), tuple(rows), notes, wordy=True)


def _analyses(study: Study) -> Iterator[Block]:
    spent, rows = 1 - (study.reserve.share if study.reserve else 0), dict[str, str | None]()
    parts = [f"It has {100 * spent * share:.3g}% of the privacy budget." for share in shares(study)]
    for at, model in enumerate(study.models):
        terms = [wording.quoted(wording.regressor(study, each)) for each in model.regressors]
        among = wording.subset(study, model)
        per = wording.question(study, model.offset.at) if model.offset else None
        sentences = [
            f"A {family_of(model).title} regression of {wording.quoted(wording.outcome(study, model))} on "
            f"{listed(terms)}.",
            among and f"It is among those for whom {among}.",
            per and f"Rates are per unit of {wording.quoted(per)}.",
            f"Its focus is {listed(terms[k] for k in model.focus)}." if model.focus else None,
            parts[at],
            model.formula and f"Formula: {model.formula}",
        ]
        rows[f"Model: {model.name}"] = " ".join(filter(None, sentences))
    if study.summaries:
        names = [study.questions[at].element for at in study.summarised]
        by = [wording.quoted(wording.question(study, at)) for at in study.summarised_by]
        groups = f", overall and by {listed(by)}" if by else ""
        rows["Summaries"] = f"Prevalences and means of {listed(dict.fromkeys(names))}{groups}. {parts[-1]}"
    rows["Later analyses"] = (
        f"{100 * study.reserve.share:g}% of the privacy budget is held back for analyses that are chosen "
        "after the round. Each is published with a mark that says so."
        if study.reserve
        else "None are possible, since the answers are erased when the round closes."
    )
    yield _pairs(("Analysis", "Plan"), rows)
    rounds, weights = study.rounds, wording.weights_of(study)
    after = f"after {figure(rounds.duration / 86400)} days, " if rounds.duration else ""
    sentences = [
        f"A round closes at {rounds.max_reports:,} respondents, {after}or when the operator closes it. No "
        "result is given before then.",
        f"A new round opens every {figure(rounds.every / 86400)} days." if rounds.every else None,
        f"Estimates are weighted by {wording.quoted(weights)}." if weights else "No weights are used.",
        "A model leaves out those who were screened out or lack an answer that it needs."
        if study.models
        else None,
        "A number's long tail may be cut by a fixed rule, and the results then say where."
        if study.mechanism == "newton" and any(model.cut for model in study.models)
        else None,
        "The largest weights may be trimmed in the same way."
        if weights and any(model.cut for model in study.models)
        else None,
    ]
    yield Paragraph(" ".join(filter(None, sentences)))


def _precision(study: Study, plan: Plan) -> Iterator[Block]:
    own = study.privacy and (study.privacy.epsilon, study.privacy.sensitive_epsilon)
    cells = [each for each in plan.table if not own or (each.epsilon, each.sensitive_epsilon) == own]
    if not cells:
        raise InputError(
            "the protocol gives the precision at the study's own epsilons; add those to the plan"
        )
    nearest = sorted(cells, key=lambda each: abs(math.log(each.n / plan.detail.n)))[:_MOST_SIZES]
    cells = sorted(nearest, key=lambda each: each.n)
    rows = []
    for model in study.models:
        unit = f"log {ratio}s" if (ratio := family_of(model).ratio) else "coefficients"
        rows.append(Row((f"Model: {model.name} ({unit})",), "group"))
        for name, regressor in zip(names_of(study, model)[model.intercept :], model.regressors, strict=True):
            rows.append(
                Row((wording.regressor(study, regressor), *(_margin(each, name) for each in cells)), "level")
            )
            if name in cells[0].power:
                effect = next(each.effect for each in plan.needs if each.coefficient == name and each.effect)
                label = f"Power for an effect of {figure(effect)} in that term"
                rows.append(Row((label, *(f"{each.power[name]:.0%}" for each in cells)), "level"))
    rows += [Row(("Summaries (the widest of a question's)",), "group")] * bool(study.summaries)
    for across in zip(*(widest_margins(study, each.margins) for each in cells), strict=True):
        place, by, _ = across[0]
        scale, unit = (100, " points") if place.levels else (1, "")
        margins = (f"±{figure(scale * margin, 2)}{unit}" if margin else "hidden" for *_, margin in across)
        rows.append(Row((place.name + (f", by {by.name}" if by else ""), *margins), "level"))
    yield Paragraph(
        "Each margin is half of a 95% interval, for sampling and noise together, in the median of simulated "
        "rounds."
    )
    if plan.pilot_rows is None:
        notes = ["The simulation assumes the following.", *plan.assumptions]
    else:
        notes = [f"The simulation draws on a pilot of {plan.pilot_rows:,} respondents."]
    if any(study.questions[at].levels and study.questions[at].can_be_absent for at in study.summarised):
        notes.insert(
            0, "An overall share is of all respondents. Among only those who answered, its margin is wider."
        )
    yield Table("", ("Estimate", *(f"n = {each.n:,}" for each in cells)), tuple(rows), tuple(notes))


def _margin(cell: Cell, name: str) -> str:
    flagged = f"\nflagged in {cell.flagged[name]:.0%} of rounds" if cell.flagged.get(name) else ""
    return f"±{figure(cell.margins[name], 2)}{flagged}"
