"""The methods, for a reviewer with no training in privacy. They claim only what the release shows."""

from collections.abc import Iterable, Iterator, Sequence
from decimal import Decimal

from tglm_dist.mechanism.families import family_of
from tglm_dist.mechanism.mechanisms import mechanism_of
from tglm_dist.protocol.documents import FollowUp, Release
from tglm_dist.results import tabulate, wording
from tglm_dist.results.pages.scales import figure
from tglm_dist.results.paper.contents import SEEDED, Column, Part, columns, likelier, listed
from tglm_dist.results.paper.document import Block, Heading, Paragraph
from tglm_dist.study.formulas import is_call
from tglm_dist.study.kinds.score import Score
from tglm_dist.study.money import minor_digits
from tglm_dist.study.study import Study

# By how each is cited.
REFERENCES = {
    "Bun & Steinke, 2016": "Bun, M., & Steinke, T. (2016). Concentrated differential privacy: "
    "Simplifications, extensions, and lower bounds. In Theory of Cryptography (pp. 635–658). Springer. "
    "doi:10.1007/978-3-662-53641-4_24",
    "Canonne et al., 2020": "Canonne, C. L., Kamath, G., & Steinke, T. (2020). The discrete Gaussian for "
    "differential privacy. Advances in Neural Information Processing Systems, 33, 15676–15688.",
    "Dwork et al., 2006": "Dwork, C., McSherry, F., Nissim, K., & Smith, A. (2006). Calibrating noise to "
    "sensitivity in private data analysis. In Theory of Cryptography (pp. 265–284). Springer. "
    "doi:10.1007/11681878_14",
    "Fieller, 1954": "Fieller, E. C. (1954). Some problems in interval estimation. Journal of the Royal "
    "Statistical Society, Series B, 16(2), 175–185.",
    "Qiu et al., 2022": "Qiu, Y., Liu, J., & Wang, D. (2022). Truthful generalized linear models. "
    "arXiv:2209.07815.",
    "White, 1980": "White, H. (1980). A heteroskedasticity-consistent covariance matrix estimator "
    "and a direct test for heteroskedasticity. Econometrica, 48(4), 817–838.",
    "Wilson, 1927": "Wilson, E. B. (1927). Probable inference, the law of succession, and statistical "
    "inference. Journal of the American Statistical Association, 22(158), 209–212.",
}
_MOST_NAMED = 5


def methods(parts: Sequence[Part]) -> list[Block]:
    first = parts[0]
    sentences = (
        [*_collection(first), *_privacy(first)],
        [*_design(first), *_scores(parts)],
        [*_analysis(parts)],
    )
    paragraphs = [" ".join(each) for each in sentences if each]
    cited = [Paragraph(text) for key, text in REFERENCES.items() if any(key in each for each in paragraphs)]
    return [Heading("Methods"), *map(Paragraph, paragraphs), *[Heading("References")] * bool(cited), *cited]


def _some(items: Iterable[str], joint: str = "and") -> str:
    every = list(dict.fromkeys(items))
    more = len(every) - _MOST_NAMED
    return listed(every[:_MOST_NAMED] + [f"{more:,} more"] * (more > 0), joint)


def _named(study: Study, places: Iterable[int]) -> str:
    return _some(wording.quoted(wording.question(study, at)) for at in places)


def _collection(part: Part) -> Iterator[str]:
    study, estimate = part.study, part.estimate
    if not isinstance(estimate, Release):
        yield f"We analysed a table of {estimate.n:,} respondents' answers with tglm-dist."
        return
    yield (
        f"We {'analysed' if part.follow_up else 'collected'} answers from {estimate.n:,} respondents with "
        "tglm-dist. Answers were encrypted on each respondent's device and opened by the study's server, "
        "which was trusted with them and published only the results."
    )
    if study.reserve:
        yield f"It was set to erase them at most {study.reserve.period} after the round closed."
    else:
        yield "It erased them when the round closed."
    if estimate.corrections:
        yield "Some wording was corrected while answers were being collected."
    # A follow-up's study has no payment terms.
    if part.follow_up or not study.pays:
        return
    payment = study.payment
    least, most = (_amount(each or Decimal(0), payment.currency) for each in (payment.min, payment.max))
    if not study.scored:
        yield f"Each respondent was offered {least} {payment.currency}."
        return
    amounts = "" if payment.min is None else f", from {least} to {most} {payment.currency},"
    yield (
        f"A respondent's payment{amounts} depended on how well their answer predicted the other "
        "respondents' results, by a rule that is meant to reward true answers (after Qiu et al., 2022)"
        + (", and was decided by a lottery." if payment.lottery else ".")
    )


def _amount(amount: Decimal, currency: str) -> str:
    return f"{amount:,.{max(minor_digits(currency), -int(amount.normalize().as_tuple().exponent))}f}"


def _privacy(part: Part) -> Iterator[str]:
    study, stated = part.study, part.estimate.privacy
    if part.is_seeded:
        yield SEEDED
        return
    if mechanism_of(study).conditional:
        yield (
            f"Random noise was added to the estimates, with ε = {stated.epsilon:g} (Qiu et al., 2022). That "
            "protects respondents only with high probability, and under assumptions about the answers that "
            "were not checked, so it is weaker than differential privacy."
        )
        return
    yield (
        "The results are protected by differential privacy (Dwork et al., 2006): random noise was added, "
        "which limits what they can reveal about any one person. The parameter ε sets that limit, and "
        f"smaller is stronger. With ε = {stated.epsilon:g}, changing all of one person's answers could make "
        f"no result more than {likelier(stated.epsilon)} times as likely, apart from an added probability "
        f"of δ = {figure(stated.delta or 0, 6)}."
    )
    if stated.sensitive_epsilon is not None:
        asked = (at for at in sorted(study.marked) if not study.questions[at].derived)
        yield (
            f"The sensitive answers ({_named(study, asked)}), and "
            f"whether they were given, together had ε = {stated.sensitive_epsilon:g}, a factor of "
            f"{likelier(stated.sensitive_epsilon)}."
        )
    covered = "all of the round's results together" if isinstance(part.estimate, Release) else "this one run"
    yield (
        f"The guarantee covers {covered}, and does not hide who took part. The noise was discrete Gaussian "
        "(Canonne et al., 2020), and its cost was added up as zero-concentrated differential privacy "
        "(Bun & Steinke, 2016)."
    )


def _design(part: Part) -> Iterator[str]:
    study = part.study
    # The arms of a table were drawn elsewhere, by a method that is not known.
    for arm in study.arms if isinstance(part.estimate, Release) else ():
        chances = (
            f"{wording.quoted(level)} ({figure(100 * odds / sum(arm.assigned))}%)"
            for level, odds in zip(arm.places[0].choices, arm.assigned, strict=True)
        )
        yield (
            f"For {_named(study, [arm.span.start])}, each respondent was assigned at random, independently "
            f"of the others, to {_some(chances, 'or')}."
        )
    if screens := [each for at in study.ends if (each := study.element_at(at).condition)]:
        when = _some((f"if {wording.condition(study, each)}" for each in screens), "or")
        yield (
            f"Respondents were screened out {when}. They count in the number of respondents, but are in no "
            "model."
        )


def _scores(parts: Sequence[Part]) -> Iterator[str]:
    """How each score that is shown was built."""
    shown = [(each.part.study, of.at) for each in columns(parts) for of in tabulate.factors(each.model)]
    shown += [(part.study, at) for part in parts if part.summarised for at in part.study.summarised]
    for study, at in {study.questions[at].name: (study, at) for study, at in shown}.values():
        if not isinstance(score := study.element_at(at), Score) or is_call(score.name):
            continue
        built = score.compiled()
        items, needed = [each["at"] for each in built["parts"]], built["needed"]
        flipped = [each["at"] for each in built["parts"] if "flip" in each]
        yield (
            f"The score {_named(study, [at])}, from {figure(built['min'], 6)} to {figure(built['max'], 6)}, "
            f"was the {'sum' if score.sum else 'mean'} of {_named(study, items)}"
            + (f", with {_named(study, flipped)} reversed." if flipped else ".")
        )
        if needed < len(items):
            yield (
                f"It needed {needed} of its {len(items)} items, and a missing one counted as the mean of the "
                "others."
            )
        elif len(items) > 1:
            yield "It needed an answer to every item."


def _analysis(parts: Sequence[Part]) -> Iterator[str]:
    first, shown = parts[0], columns(parts)
    weights = wording.weights_of(first.study)
    yield "Numerical answers were limited to bounds that the study file states."
    if shown:
        yield from _models(shown)
    if any(part.summarised for part in parts):
        yield (
            "Prevalences and means are of those who answered, and their intervals allow for both sampling "
            "and the noise; those of prevalences are score intervals (Wilson, 1927), extended to a noisy "
            "denominator (Fieller, 1954)."
        )
    if weights:
        yield (
            f"Estimates and the counts in summaries were weighted by {wording.quoted(weights)}. Intervals "
            "allow for the weights by the sandwich form (White, 1980), drawn towards the usual design effect "
            "where noise hid it, and treat respondents as sampled independently, with no strata or clusters."
        )
    else:
        yield "No weights were used."
    if isinstance(first.estimate, Release) and not first.follow_up:
        own = [f"({at})" for at, each in enumerate(shown, 1) if not each.part.follow_up]
        fixed = [f"Model{'s' * (len(own) > 1)} {listed(own)}"] if own else []
        fixed += ["the summaries" if own else "The summaries"] * first.summarised
        were = "were" if len(own) > 1 or first.summarised else "was"
        yield f"{', and '.join(fixed)}{',' * (len(fixed) > 1)} {were} fixed before the round opened."
    for part in parts:
        if isinstance(made := part.estimate, FollowUp):
            numbers = [f"Model ({at})" for at, each in enumerate(shown, 1) if each.part is part]
            erased = f" By then {made.forgotten:,} of the reports had been erased on request."
            yield (
                f"{numbers[0] if numbers else 'A further summary'} was chosen after the results were known, "
                f"and was not preregistered (follow-up {made.number}). It used {100 * made.share:g}% of the "
                "privacy budget, from a part that had been held back for "
                f"this.{erased * bool(made.forgotten)}"
            )


def _models(shown: Sequence[Column]) -> Iterator[str]:
    fitted = (
        f"We fitted {listed(dict.fromkeys(family_of(each.model).title for each in shown))} regression models"
    )
    if not shown[0].fit.intervals:
        yield f"{fitted} by the closed-form estimator of that paper, which gives no standard errors."
        return
    yield (
        f"{fitted} by Newton's method on noisy sums, with a limit on how far any one respondent could move "
        "a sum. Standard errors are of the sandwich form (White, 1980) with the variance of the noise added, "
        "so the 95% intervals allow for both sampling and the noise."
    )
    if any(each.fit.answered is not None for each in shown):
        yield (
            "A model leaves out respondents who lack an answer that it needs, and the number left has noise "
            "too."
        )
    said: dict[str, list[str]] = {}
    for at, each in enumerate(shown, 1):
        study, model = each.part.study, each.model
        focus = [wording.quoted(wording.regressor(study, model.regressors[k])) for k in model.focus]
        among = wording.subset(study, model)
        for sentence in (
            among and f"only those for whom {among} were included.",
            focus and f"the budget favoured {listed(focus)}, which widens the other intervals.",
            each.cuts,
            each.fit.unreliable and "the estimates marked (!) were flagged as unreliable.",
        ):
            if isinstance(sentence, str) and sentence:
                said.setdefault(sentence, []).append(f"({at})")
    for sentence, numbers in said.items():
        yield f"In model{'s' * (len(numbers) > 1)} {listed(numbers)}, {sentence}"
