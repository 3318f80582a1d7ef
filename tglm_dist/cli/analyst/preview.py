"""`tglm study preview`: the respondent's page for a study file, with no cluster."""

import json
import socket
import sys
import time
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any

import typer

from tglm_dist.cli.output import Json, StudyFile, note, print_json
from tglm_dist.errors import InputError


def preview(
    study_file: StudyFile,
    port: Annotated[int, typer.Option(min=0, max=65535, help="By default, any that is free.")] = 0,
    as_json: Json = False,
) -> None:
    """Show the page that respondents will see, on this machine alone. Nothing is sent or paid."""
    import uvicorn

    from tglm_dist.cluster.gateway.web import pictures
    from tglm_dist.cluster.gateway.web.site import Site
    from tglm_dist.study.pictures import in_hand
    from tglm_dist.study.study_file import load_study

    load_study(study_file)
    try:
        listener = socket.create_server(("127.0.0.1", port))
    except OSError as error:
        raise InputError(f"port {port} cannot be used ({error.strerror}); leave out --port") from None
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

    address = f"http://127.0.0.1:{listener.getsockname()[1]}/#preview"
    if as_json:
        print_json({"address": address})
    else:
        print(address)
    sys.stdout.flush()
    note("Open this in a browser, and reload it after you edit the study. Ctrl-C stops the preview.")
    config = uvicorn.Config(app, lifespan="off", ws="none", access_log=False, log_level="warning")
    with listener, suppress(KeyboardInterrupt):
        uvicorn.Server(config).run([listener])


def _terms(study_file: Path) -> bytes:
    """What the page reads of a round's terms, had one opened just now."""
    from tglm_dist.study.study_file import load_study

    try:
        study = load_study(study_file)
    except InputError as error:
        return json.dumps({"mistake": str(error)}).encode()
    closes_at = study.rounds.duration and time.time() + study.rounds.duration
    return json.dumps({"study": study.model_dump(mode="json"), "closes_at": closes_at}).encode()
