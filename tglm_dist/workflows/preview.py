"""The respondent's page for a study file as it stands, with no cluster."""

import json
import time
from collections.abc import Awaitable, Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from tglm_dist.cluster.gateway.web import pictures
from tglm_dist.cluster.gateway.web.site import Site
from tglm_dist.errors import InputError
from tglm_dist.study.pictures import in_hand
from tglm_dist.study.study_file import load_study


def preview_app(study_file: Path) -> Callable[[Any, Any, Any], Awaitable[None]]:
    site = Site()

    async def picture(digest: str) -> bytes | None:
        with suppress(InputError):
            return in_hand(load_study(study_file).pictures).get(digest)
        return None

    async def app(scope: Any, receive: Any, send: Any) -> None:
        if digest := pictures.asked_for(scope):
            await pictures.serve(digest, picture, send)
            return
        fresh = scope["path"] == "/preview.json"
        await (Site({"/preview.json": _terms(study_file)}) if fresh else site)(scope, receive, send)

    return app


def _terms(study_file: Path) -> bytes:
    """What the page reads of a round's terms, had one opened just now."""
    try:
        study = load_study(study_file)
    except InputError as error:
        return json.dumps({"mistake": str(error)}).encode()
    closes_at = study.rounds.duration and time.time() + study.rounds.duration
    return json.dumps({"study": study.model_dump(mode="json"), "closes_at": closes_at}).encode()
