"""Whether the truth pays, in plain words, and what to change where it does not."""

from collections.abc import Mapping

from tglm_dist.lab.findings import percent
from tglm_dist.lab.incentives.hiding import CARELESS, HIDING
from tglm_dist.mechanism.mechanisms import mechanism_of
from tglm_dist.study.study import Study

# Of the payment range. A loss or a gain below this is too small for a person to act on.
FLAT = 0.003
FIRST, FROM_PILOT, LATER = "a first round", "a first round with a prior from a pilot", "a second round"
_ANSWERS = {
    "borrowed": "somebody else's answer",
    "median": "the median answer",
    "mean": "the mean answer",
    "prediction": "the answer that the prior predicts",
}


def truth_pays(shares: Mapping[str, float]) -> bool:
    return min(shares.values()) >= FLAT


def verdict(study: Study, when: str, shares: Mapping[str, float]) -> str:
    """`shares` has what each strategy loses, as a share of the payment range."""
    best = min(HIDING, key=shares.__getitem__)
    if shares[best] >= FLAT:
        text = f"In {when}, every hiding answer loses at least {percent(shares[best])} of the payment range."
    elif shares[best] > -FLAT:
        text = f"In {when}, hiding loses next to nothing: {_ANSWERS[best]} pays about as well as the truth."
    else:
        text = (
            f"In {when}, hiding pays: {_ANSWERS[best]} gains {percent(-shares[best])} of the payment range."
        )
    if shares[CARELESS] < FLAT:
        text += " A careless answer, anywhere in the bounds, hardly loses or even gains."
    return text if truth_pays(shares) else f"{text} {_remedy(study, when, gains=shares[best] <= -FLAT)}"


def _remedy(study: Study, when: str, gains: bool) -> str:
    if mechanism_of(study).schedule:
        return "Under a schedule only more respondents can change that."
    changes = []
    if gains and not mechanism_of(study).ball:
        if when == FIRST and not study.prior.fit:
            changes.append("take the prior from a pilot or an earlier release with `tglm study prior`")
        if when != FIRST and study.prior.drift:
            changes.append("remove prior.drift, so that it is learnt")
        if study.payment.rule != "robust":
            changes.append('set payment.rule = "robust"')
    if gains:
        changes.append("have more respondents or a larger epsilon")
    checks = "raise checks.share or checks.stake, or lower the tolerance" if study.checks else "add [checks]"
    shrink = f"To shrink the gain: {'; '.join(changes)}. " if changes else ""
    return f"{shrink}To make the truth pay strictly best, {checks}."
