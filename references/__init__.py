"""The manual's reference pages, written from the code. `make references` puts them in docs/reference."""

from pathlib import Path

from references import commands, python_api, settings, study_file

FOLDER = Path(__file__).parents[1] / "docs" / "reference"

_NOTICE = "<!-- `make references` writes this page from the code. Change the code, and run it again. -->"
_WRITERS = {"commands": commands, "study-file": study_file, "settings": settings, "python": python_api}


def pages() -> dict[Path, str]:
    written = {}
    for name, writer in _WRITERS.items():
        # The site takes a page's title only from its first line.
        title, *blocks = filter(None, writer.blocks())
        written[FOLDER / f"{name}.md"] = "\n\n".join([title, _NOTICE, *blocks]) + "\n"
    return written
