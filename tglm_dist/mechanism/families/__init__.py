"""One small class per GLM family. A new family is a file here and a line below."""

from tglm_dist.mechanism.families.family import Family
from tglm_dist.mechanism.families.linear import Linear
from tglm_dist.mechanism.families.logistic import Logistic
from tglm_dist.mechanism.families.poisson import Poisson
from tglm_dist.study.models import Model

_FAMILIES: dict[str, Family] = {"linear": Linear(), "logistic": Logistic(), "poisson": Poisson()}


def family_of(model: Model) -> Family:
    return _FAMILIES[model.family]
