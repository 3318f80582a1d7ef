"""`tglm study preview`: the respondent's page for a study file, with no cluster."""

import socket
import sys
from contextlib import suppress
from typing import Annotated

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

    from tglm_dist.study.study_file import load_study
    from tglm_dist.workflows.preview import preview_app

    load_study(study_file)
    try:
        listener = socket.create_server(("127.0.0.1", port))
    except OSError as error:
        raise InputError(f"port {port} cannot be used ({error.strerror}); leave out --port") from None
    address = f"http://127.0.0.1:{listener.getsockname()[1]}/#preview"
    if as_json:
        print_json({"address": address})
    else:
        print(address)
    sys.stdout.flush()
    note("Open this in a browser, and reload it after you edit the study. Ctrl-C stops the preview.")
    config = uvicorn.Config(
        preview_app(study_file), lifespan="off", ws="none", access_log=False, log_level="warning"
    )
    with listener, suppress(KeyboardInterrupt):
        uvicorn.Server(config).run([listener])
