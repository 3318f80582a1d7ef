"""The labels of a fleet's synthetic agents, by which payouts know that there is nobody to pay."""

import re

PREFIX = "fleet-"
_LABEL = re.compile(PREFIX + "[0-9a-f]{8}-[0-9]{9}")


def synthetic_label(fleet: str, number: int) -> str:
    """`fleet` is eight hex digits."""
    return f"{PREFIX}{fleet}-{number:09}"


def is_synthetic(label: str) -> bool:
    return bool(_LABEL.fullmatch(label))
