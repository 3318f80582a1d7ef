"""What `tglm study preview` stands in for: a cluster's pictures, arms and panel."""

import base64
import subprocess
import sys

from tests.rig.experiments import write_experiment

_LOOK = """async () => {
  const preview = new (await import("./client/preview.js")).Preview();
  const { round } = await preview.look();
  return [round.arms, await preview.pictures(round)];
}"""


def test_it_has_the_pictures_the_arm_that_is_asked_for_and_the_base_reward(visit, tmp_path):
    path = write_experiment(tmp_path, "[panel]\ncap = 5\nreward = 1.25")
    command = [sys.executable, "-m", "tglm_dist", "study", "preview", str(path)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            address = process.stdout.readline().strip()
            for index, arm in enumerate(["facts", "story"]):
                arms, pictures = visit(f"{address}&arm={arm}").reads("$1.25").tab.evaluate(_LOOK)
                assert arms == {"arm": index}
                shown = base64.b64decode(pictures[f"{arm}.png"].partition(",")[2])
                assert shown == (tmp_path / f"{arm}.png").read_bytes()
        finally:
            process.terminate()
