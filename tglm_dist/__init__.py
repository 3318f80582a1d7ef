"""Private regression on sensitive answers, with payments designed to reward the truth.

The names in `__all__` are the public Python interface. Each loads on first use, so that an agent's client
never loads what only a cluster needs.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from tglm_dist.errors import InputError, RefusedError, TglmError, UnavailableError

if TYPE_CHECKING:
    from tglm_dist.client.agent import Agent, AsyncAgent
    from tglm_dist.client.operator import Operator
    from tglm_dist.client.results import Offer, Payment
    from tglm_dist.results.fit import Fit
    from tglm_dist.results.fitting import fit
    from tglm_dist.results.glm import glm
    from tglm_dist.study.study_file import load_study

__all__ = [
    "Agent",
    "AsyncAgent",
    "Fit",
    "InputError",
    "Offer",
    "Operator",
    "Payment",
    "RefusedError",
    "TglmError",
    "UnavailableError",
    "fit",
    "glm",
    "load_study",
]

_MODULES = {
    "client.agent": ("Agent", "AsyncAgent"),
    "client.operator": ("Operator",),
    "client.results": ("Offer", "Payment"),
    "results.fit": ("Fit",),
    "results.fitting": ("fit",),
    "results.glm": ("glm",),
    "study.study_file": ("load_study",),
}


def __getattr__(name: str) -> object:
    for module, names in _MODULES.items():
        if name in names:
            return getattr(import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
