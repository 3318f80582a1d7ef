"""The forms for all of a study but its questions: its words, models, privacy, payment and recruiting."""

from collections.abc import Sequence

from tglm_dist.console import choices
from tglm_dist.console.fields import (
    Condition,
    Field,
    Flag,
    Lines,
    Number,
    Option,
    Prose,
    Radios,
    Select,
    Switch,
    Ticks,
    Whole,
)
from tglm_dist.console.forms import Group
from tglm_dist.console.question_forms import translated
from tglm_dist.study.kinds.element import Element

FAMILIES = [
    Option("linear", "Linear", "For a measurement or a score."),
    Option("logistic", "Logistic", "For a yes or a no. It gives odds ratios."),
    Option("poisson", "Poisson", "For a count. It gives rate ratios."),
]
_FORMULA = "As in R: outcome ~ age + group. Interactions such as a * b, log(x) and I(age >= 65) work too."
_DURATION = "Such as 12h, 7d or 2w."


def about(languages: Sequence[str]) -> list[Group]:
    words = [
        Field("title", "Title"),
        Prose("description", "Why you ask", "Say what the study is for, and how long it takes."),
        Prose(
            "consent",
            "Consent text",
            "As your ethics board approved it. tglm adds what is true of privacy and payment.",
        ),
        Field("contact", "Whom to contact"),
        Prose("closing", "Closing page", "For a debriefing or a helpline. In Markdown."),
    ]
    how = Prose("how", "How the money arrives")
    settings = [
        Field(
            "name",
            "The study's name",
            "The cluster knows it by this. Under another name, it is a new study there.",
            needed="Enter a name",
            look="short code",
        ),
        Flag(
            "markdown",
            "Read all text as Markdown",
            "So that **bold**, lists and links work in questions too.",
        ),
        Field("language", "Language", "A code such as en, es or pt-BR. By default en.", look="short code"),
        Lines(
            "languages",
            "Languages to choose from",
            "To offer several, list their codes, one to a line, with the one that you write in first.",
            look="short code",
        ),
    ]
    return [
        Group("What respondents read", words),
        *(Group(f"Translation: {each}", translated([*words, how], each)) for each in languages),
        Group("Name and languages", settings),
    ]


def privacy(markable: Sequence[Option]) -> list[Group]:
    budgets = [
        Number(
            "privacy.epsilon",
            "ε for all of a respondent's answers",
            "A smaller ε protects more, and needs more respondents. Start from 4 if you mark "
            "questions below, "
            "and from 1 if every answer is a secret.",
            look="short",
        ),
        Number(
            "privacy.sensitive_epsilon",
            "ε for the marked answers together",
            "Start from 1: someone who thought it 50% likely that a person said yes can then become at most "
            "73% sure. Leave it empty to protect all answers alike.",
            look="short",
        ),
        Ticks(
            "marked",
            "Questions marked as sensitive",
            "Also mark any that would give a sensitive answer away.",
            options=markable,
        ),
    ]
    reserve = [
        Switch(
            "reserve",
            "Keep a reserve for follow-ups",
            "So that you can fit one more model after the round. Respondents are told, and the "
            "planned models "
            "are a little less precise.",
        ),
        Number("reserve.share", "Share to hold back", "Such as 0.3.", needed="Enter a share", look="short"),
        Field(
            "reserve.keep",
            "Keep the sealed reports for",
            "Such as 90d for 90 days.",
            needed="Enter a time",
            look="short",
        ),
    ]
    delta = Number(
        "privacy.delta",
        "δ",
        "Far below one over the number of respondents. By default 0.000001.",
        look="short",
    )
    return [
        Group("", budgets),
        Group("After the round", reserve),
        Group("More settings", [delta], folded=True),
    ]


def payment() -> list[Group]:
    rules = [Option("", "The default"), Option("robust", "Robust"), Option("standard", "Standard")]
    paying = [
        Switch("payment", "Pay respondents"),
        Field(
            "payment.currency",
            "Currency",
            "Such as USD.",
            needed="Enter a currency's code",
            look="column short",
        ),
        Number("payment.min", "Least per person", "Such as 1.00.", look="column short"),
        Number("payment.max", "Most per person", "The same, for a flat fee.", look="column short"),
        Number(
            "payment.lottery",
            "ε of the lottery",
            "If the most is above the least, answers set the chance of getting it. Enter 1. With "
            "no lottery, an "
            "amount can reveal the answers to whoever sees it.",
            look="short",
        ),
        Flag("payment.guaranteed", "Pay the least even if the round ends with no result"),
        Prose("payment.how", "How the money arrives", "In words for respondents."),
        Number("payment.budget", "Budget", "The most that all rounds together may pay.", look="short"),
        Select("payment.rule", "Scoring rule", "The robust one allows for extreme answers.", options=rules),
    ]
    checks = [
        Switch(
            "checks",
            "Check some answers against your own records",
            "Of the first model's outcome. Only checks can make the truth pay strictly best.",
        ),
        Number(
            "checks.share",
            "Share of respondents to check",
            "Such as 0.1.",
            needed="Enter a share",
            look="short",
        ),
        Number("checks.tolerance", "How far off an answer may be", "In the question's units.", look="short"),
        Number(
            "checks.stake", "What a wrong answer loses", "By default, nine tenths of the range.", look="short"
        ),
    ]
    prior = [
        Number("prior.mean", "A typical answer", "For a yes or a no, the share who say yes.", look="short"),
        Number("prior.spread", "How far off that may be", look="short"),
        Number("prior.residual_sd", "How far answers scatter around a linear model", look="short"),
        Number("prior.drift", "How far the model may move between rounds", look="short"),
    ]
    hint = "Payments reward the truth best when this is about right."
    return [
        Group("", paying),
        Group("Spot checks", checks),
        Group("What you expect of the first model's outcome", prior, hint, folded=True),
    ]


def recruiting() -> list[Group]:
    rounds = [
        Whole(
            "rounds.min_reports",
            "Fewest respondents",
            "With fewer, there is no result. By default 100.",
            look="short",
        ),
        Whole(
            "rounds.max_reports", "Most respondents", "A round closes by itself at this many.", look="short"
        ),
        Field(
            "rounds.duration",
            "Close a round after",
            f"{_DURATION} Leave it empty to close it yourself.",
            look="short",
        ),
        Field(
            "rounds.every",
            "Open a new round every",
            f"{_DURATION} Leave it empty for one at a time.",
            look="short",
        ),
    ]
    panel = [
        Switch(
            "panel",
            "Recruit by one link, from a panel or a flyer",
            "Otherwise each person gets a link of their own.",
        ),
        Whole("panel.cap", "Most people that the link admits", needed="Enter a number", look="short"),
        Flag(
            "panel.open",
            "Anyone can use it, with no id",
            "As from a flyer. One person can then answer twice.",
        ),
        Field(
            "panel.parameter", "The panel's name for the id", "By default PROLIFIC_PID.", look="short code"
        ),
        Field(
            "panel.completion", "Completion address", "Where the panel wants participants sent afterwards."
        ),
        Field("panel.screened_out", "Address for those who are not eligible"),
        Number(
            "panel.reward", "The panel's base reward", "Your own payment is a bonus on top.", look="short"
        ),
        Number("panel.fee", "The panel's fee", "As a share, such as 0.33.", look="short"),
    ]
    weights = Field("weights", "The question that holds design weights", "Its short name.", look="short code")
    return [
        Group("Size and timing", rounds),
        Group("Panels", panel),
        Group("Weights", [weights], folded=True),
    ]


def summaries(elements: Sequence[Element]) -> list[Group]:
    places = choices.places(elements)
    fields = [
        Switch("summaries", "Describe the sample", "Counts, prevalences and means, with intervals."),
        Ticks(
            "summaries.questions",
            "Questions to describe",
            "Tick none for all. Each one adds noise to the others.",
            options=choices.named(elements),
        ),
        Ticks(
            "summaries.by",
            "Also describe them within the groups of",
            options=choices.answers(place for place in places if place.levels),
        ),
        Number(
            "summaries.share",
            "Share of the privacy budget",
            "Beside each model's. By default 1.",
            look="short",
        ),
    ]
    return [Group("", fields)]


def picked_model(elements: Sequence[Element]) -> list[Group]:
    """A model from lists, for someone who would rather not write its formula."""
    outcomes = [Option("", "Choose one"), *(option for option, _ in choices.outcomes(elements))]
    families = [Option("", "Whichever suits the outcome"), *FAMILIES]
    fields = [
        Select("outcome", "Outcome", "What the model explains.", options=outcomes),
        Ticks("terms", "Explained by", options=choices.answers(choices.places(elements))),
        Radios("family", "Kind of regression", options=families),
    ]
    own = Field("formula", "Formula", f"{_FORMULA} It replaces the choices above.", look="code")
    return [Group("", fields), Group("Or write the formula yourself", [own], folded=True)]


def written_model() -> list[Group]:
    fields = [
        Field("formula", "Formula", _FORMULA, needed="Enter a formula", look="code"),
        Radios("family", "Kind of regression", needed="Choose a kind of regression", options=FAMILIES),
    ]
    return [Group("", fields)]


def model_settings(elements: Sequence[Element], shares: bool = True) -> Group:
    fields = [
        Lines(
            "focus",
            "Focus",
            "The terms that the study is about, one to a line. Their intervals get narrower, "
            "and the others' wider.",
            look="code",
        ),
        Condition(
            "subset",
            "Fit it only to those of whom",
            "Such as age >= 18.",
            options=choices.conditions(elements),
        ),
        Field("name", "The model's name", "By default, the outcome's.", look="short"),
        *[
            Number(
                "share",
                "Share of the privacy budget",
                "Beside the other models'. By default 1.",
                look="short",
            )
        ]
        * shares,
        Field("exposure", "Exposure", "For a count, the question that it is a rate of.", look="short code"),
        Flag(
            "cut",
            "Let a long tail be cut",
            "Intervals are narrower, and the result says where.",
            default=True,
        ),
    ]
    return Group("More settings", fields, folded=True)
