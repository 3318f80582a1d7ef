"""`tglm console`."""

import os
import sys
import time
import webbrowser
from contextlib import suppress
from pathlib import Path
from typing import Annotated

import typer

from tglm_dist.cli.output import Json, note, print_json
from tglm_dist.errors import InputError


def console(
    studies: Annotated[
        Path, typer.Argument(metavar="[FOLDER]", help="Where the study files are. By default, here.")
    ] = Path(),
    cluster: Annotated[
        Path | None,
        typer.Option(
            "--dir",
            envvar="TGLM_DIR",
            metavar="DIR",
            help="A folder with a cluster's operator.json. Without it, the console offers to start "
            "or join one.",
        ),
    ] = None,
    browser: Annotated[
        bool, typer.Option(help="Open it in your browser, besides printing its address.")
    ] = True,
    port: Annotated[int, typer.Option(min=0, max=65535, help="By default, any that is free.")] = 0,
    json: Json = False,
) -> None:
    """Write, try and run studies in your browser. It listens on this machine alone."""
    from tglm_dist.console.serving import serving

    if studies.exists() and not studies.is_dir():
        raise InputError(f"{studies} is a file; name the folder that has your study files")
    studies.mkdir(parents=True, exist_ok=True)
    with suppress(KeyboardInterrupt), serving(studies, cluster, port) as served:
        if json:
            print_json({"address": served.address})
        else:
            print(served.address, flush=True)
        note(
            "Keep this address to yourself: it lets a browser on this machine run your studies. "
            "Ctrl-C stops it."
        )
        if browser:
            open_in_browser(served.ticket())
        while True:
            time.sleep(3600)


def open_in_browser(*addresses: str) -> None:
    # With no screen, this would start a text browser in the terminal.
    if sys.platform in ("darwin", "win32") or os.environ.keys() & {"DISPLAY", "WAYLAND_DISPLAY", "BROWSER"}:
        for address in addresses:
            with suppress(webbrowser.Error):
                webbrowser.open(address)
