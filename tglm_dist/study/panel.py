"""The study file's `[panel]` table, for respondents who come from a panel by one open link."""

import math
import re
from decimal import Decimal
from typing import Any, NamedTuple, Self
from urllib.parse import urlsplit

from pydantic import Field, field_validator, model_validator

from tglm_dist.study.money import MILLION, to_millionths
from tglm_dist.study.questions import Section
from tglm_dist.study.terms import MAX_REPORTS, Money, RoundTerms

_PROLIFIC = "PROLIFIC_PID"


class Price(NamedTuple):
    """What a panel adds to a report, in millionths: a base reward, and a fee on that and the payment."""

    reward: int = 0
    fee: int = 0

    @classmethod
    def of(cls, panel: "PanelTerms | None") -> "Price":
        return cls(to_millionths(panel.reward), to_millionths(panel.fee)) if panel else cls()

    def cost(self, payment: float) -> int:
        """What a report with this payment costs the researcher, rounded up."""
        paid = self.reward + math.ceil(payment)
        return paid - (-paid * self.fee // MILLION)


class PanelTerms(Section):
    """Kept out of the terms, which anyone can read: `completion` holds a code that the panel pays for."""

    cap: int = Field(ge=1, le=MAX_REPORTS, strict=True)
    """The most ids that the link admits, over all rounds. `tglm agents panel --cap` changes it later."""
    parameter: str = _PROLIFIC
    """The parameter of the link in which the panel puts the participant's id."""
    completion: str | None = Field(default=None, max_length=2000)
    """The `https://` address that sends a participant back to the panel. It is not public, and is shown only
    after they have answered."""
    screened_out: str | None = Field(default=None, max_length=2000)
    """The address to which those who are not eligible go instead."""
    open: bool = Field(default=False, strict=True)
    """Whether anyone may use the link with no id, as from a flyer."""
    reward: Money = Decimal(0)
    """What the panel pays each participant for finishing. The page then calls the study's own payment a
    bonus."""
    fee: Money = Decimal(0)
    """The panel's charge with any tax, as a share of the reward and the bonus: 0.33 for 33%."""

    FORMAT_3_KEYS = ("reward", "fee", "screened_out", "open")

    @field_validator("fee")
    @classmethod
    def _share(cls, fee: Decimal) -> Decimal:
        if fee > 1:
            raise ValueError("write the fee as a share of what participants are paid, such as 0.33 for 33%")
        return fee

    @field_validator("parameter")
    @classmethod
    def _plain(cls, parameter: str) -> str:
        if not re.fullmatch(r"[A-Za-z][A-Za-z0-9_.-]{0,39}", parameter):
            raise ValueError(
                'write the name alone, in up to 40 letters, digits and _ . -, such as "workerId"'
            )
        return parameter

    @field_validator("completion", "screened_out")
    @classmethod
    def _web_address(cls, completion: str | None) -> str | None:
        if completion is None:
            return None
        parts = urlsplit(completion)
        schemes = ("https", "http") if parts.hostname in ("localhost", "127.0.0.1", "::1") else ("https",)
        # Browsers read a backslash as a slash, and so could see another host than this check does.
        is_plain = re.fullmatch(r"[!-\[\]-~]+", completion) and "@" not in parts.netloc
        if not (is_plain and parts.scheme in schemes and parts.hostname):
            raise ValueError(
                "write the whole address as the panel gives it, from https:// on, with no spaces"
            )
        return completion

    @model_validator(mode="after")
    def _no_id_when_open(self) -> Self:
        if self.open and self.parameter != _PROLIFIC:
            raise ValueError("an open link carries no id; remove parameter, or open = true")
        return self

    @property
    def for_the_link(self) -> dict[str, Any]:
        """What the store keeps beside the link, so that opening one need not read the study."""
        return {
            "cap": self.cap,
            "parameter": "" if self.open else self.parameter,
            "completion": self.completion,
            "screened_out": self.screened_out,
            "reward": to_millionths(self.reward),
        }

    def cautions(self, rounds: RoundTerms, pays: bool) -> list[str]:
        if self.open:
            paid = " and is paid" if pays else ""
            return [
                "With an open link, one person can answer more than once, from another browser. Each answer "
                f"then counts{paid}, and the stated privacy holds for each answer, not for that person."
            ]
        if rounds.duration or rounds.every or self.cap >= rounds.max_reports:
            return [
                "A round that closes by itself counts and pays invented panel ids too. To close it with only "
                "the panel's list, keep panel.cap below rounds.max_reports, and set no duration or schedule."
            ]
        return []
