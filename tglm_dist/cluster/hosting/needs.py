"""What serving needs, beyond what the agent, the operator's commands and `fit` do."""

import sys
from importlib.util import find_spec

from tglm_dist.errors import InputError

_ELSEWHERE = "`tglm agent`, `fit` and the operator's commands work here, with a cluster on another machine"


def check_can_serve() -> None:
    if sys.platform == "win32":
        raise InputError(f"a cluster needs Linux or macOS; use WSL, or a server. {_ELSEWHERE}")
    if missing := [name for name in ("ray", "uvloop") if find_spec(name) is None]:
        raise InputError(
            f"a cluster needs {' and '.join(missing)}, which this installation lacks; install tglm-dist with "
            f"Python 3.11 to 3.14, on Linux or on a Mac with Apple silicon. {_ELSEWHERE}"
        )
