"""`tglm demo --web`: the person at the keyboard is one of the respondents."""

import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from tglm_dist.cli.analyst.console import open_in_browser
from tglm_dist.cli.output import note, print_fit, print_json
from tglm_dist.console.document import Document
from tglm_dist.console.serving import serving
from tglm_dist.lab.populations import Population
from tglm_dist.lab.web_demo import web_demo
from tglm_dist.study.rows import Floats
from tglm_dist.study.study import Study
from tglm_dist.workflows.studies import example, write_new


def answer_in_a_browser(study: Study, population: Population, crowd: Floats, json: bool) -> None:
    note("Starting a cluster on this machine.")
    with (
        suppress(KeyboardInterrupt),
        web_demo(study, len(crowd)) as demo,
        _studies(study.name, len(crowd) + 1) as folder,
        serving(folder, demo.cluster) as console,
    ):
        if json:
            print_json({"link": demo.link, "console": console.address})
        else:
            note("Answer the study at this link. Nothing leaves this machine, and no money is paid.\n")
            print(demo.link, flush=True)
            note("\nThe researcher's console for it is here. What you write in it is erased with the demo.\n")
            print(console.address)
            if sys.stdout.isatty():
                open_in_browser(console.ticket(), demo.link)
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


@contextmanager
def _studies(name: str, most: int) -> Iterator[Path]:
    """A folder with the demo's study file, as its round has it."""
    document = Document(example("questionnaire"))
    document.update(document.keys | {"rounds": {"max_reports": most}})
    with tempfile.TemporaryDirectory() as folder:
        write_new(Path(folder, f"{name}.toml"), document.text)
        yield Path(folder)
