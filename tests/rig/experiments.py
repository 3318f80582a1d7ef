"""A study file with screening, an experiment and a picture for each arm."""

import io
import secrets

import segno

from tglm_dist.study.study_file import load_study

_STUDY = """
name = "{name}"
title = "Leaflets"
contact = "team@example.org"
privacy.epsilon = 1.0
payment = {{ currency = "USD", min = 0.5, max = 2 }}
rounds.min_reports = 2

[[questions]]
name = "age"
text = "How old are yuo?"
min = 10
max = 99

[[questions]]
name = "too_young"
end_if = "age < 18"
text = "That is all that we need to ask."

[[questions]]
name = "arm"
levels = ["facts", "story"]
assigned = [1, 3]

[[questions]]
name = "agrees"
text = "Do you agree with the leaflet?"
levels = ["no", "yes"]
picture = "facts.png"
alt = "A chart"
versions = [{{ when = 'arm == "story"', picture = "story.png", alt = "A drawing" }}]

[[models]]
family = "logistic"
formula = "agrees ~ arm + age"
"""


def png(text):
    segno.make(text).save(drawn := io.BytesIO(), kind="png")
    return drawn.getvalue()


def write_experiment(folder, more=""):
    """Returns the study file's path. Each has a name and pictures of its own."""
    name = f"leaflets-{secrets.token_hex(4)}"
    for picture in ("facts.png", "story.png"):
        (folder / picture).write_bytes(png(name + picture))
    (path := folder / "study.toml").write_text(_STUDY.format(name=name) + more)
    return path


def edited(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))
    return load_study(path)
