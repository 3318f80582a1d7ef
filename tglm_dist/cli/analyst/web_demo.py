"""`tglm demo --web`: the person at the keyboard is one of the respondents."""

import os
import sys
import time
import webbrowser
from contextlib import suppress

from tglm_dist.cli.output import note, print_fit, print_json
from tglm_dist.lab.populations import Population
from tglm_dist.lab.web_demo import web_demo
from tglm_dist.study.rows import Floats
from tglm_dist.study.study import Study


def answer_in_a_browser(study: Study, population: Population, crowd: Floats, json: bool) -> None:
    note("Starting a cluster on this machine.")
    with suppress(KeyboardInterrupt), web_demo(study, len(crowd)) as demo:
        if json:
            print_json({"link": demo.link})
        else:
            note("Answer the study at this link. Nothing leaves this machine, and no money is paid.\n")
            print(demo.link)
            _offer(demo.link)
        sys.stdout.flush()
        demo.await_answer(len(crowd))
        note(f"\nYour answer is in. Adding {len(crowd):,} synthetic respondents, and closing the round.")
        release = demo.finish(crowd)
        if json:
            print_json(release.model_dump(mode="json"))
        else:
            print_fit(study, release, population.models)
        sys.stdout.flush()
        note("Your payment and the results are on the page. Ctrl-C stops the cluster and erases it.")
        while True:
            time.sleep(3600)


def _offer(link: str) -> None:
    # With no screen, this would start a text browser in the terminal.
    has_screen = sys.platform == "darwin" or os.environ.keys() & {"DISPLAY", "WAYLAND_DISPLAY"}
    if has_screen and sys.stdout.isatty():
        with suppress(webbrowser.Error):
            webbrowser.open(link)
