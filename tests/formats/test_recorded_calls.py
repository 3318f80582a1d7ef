"""Each release's requests, byte for byte, get the replies that they got then, and perhaps more fields."""

import base64
import json
import re
import shutil
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import pytest
from google.protobuf.descriptor_pb2 import FileDescriptorSet

from tests.formats.saved import FIRST, RELEASES, SECOND, Copy
from tests.formats.wire import Wire, lasting, within
from tests.rig.waiting import eventually


@pytest.mark.parametrize("saved", RELEASES, ids=str)
def test_recorded_calls_are_served_with_documents_that_the_released_agent_reads(saved, tmp_path):
    copy, kinds, documents = Copy(saved, tmp_path), {"terms", "release"}, []
    copy.load_store()
    with copy.served(), closing(Wire(copy)) as wire:
        for number, call in enumerate(saved.recorded("calls.json")):

            def answered(call=call):
                replies = wire.send(call["method"], call["request"], call["take"])
                early = (call["settling"] and "CLOSING" in str(replies)) or "'healthy': False" in str(replies)
                return not early and [replies]

            (replies,) = eventually(answered)
            assert within(lasting(replies), call["replies"]) == call["replies"], (number, call["method"])
            if isinstance(replies, list):
                documents += [(kind, reply[kind]) for reply in replies for kind in kinds if kind in reply]
    assert {kind for kind, _ in documents} == kinds
    for kind, signed in documents:
        saved.check(kind, json.loads(base64.b64decode(signed["payload"])))


@pytest.mark.parametrize(("saved", "count"), [(FIRST, 25), (SECOND, 35)], ids=str)
def test_the_recording_has_every_method_of_the_release(saved, count):
    files = FileDescriptorSet.FromString(saved.unpacked("proto.binpb")).file
    methods = {f"{s.name}/{method.name}" for file in files for s in file.service for method in s.method}
    assert len(methods) == count and {call["method"] for call in saved.recorded("calls.json")} == methods


@pytest.mark.parametrize(
    ("old", "new", "broken"),
    [
        ("bytes code = 6;", "bytes code = 6; bytes more = 999;", False),
        ("bytes code = 6;", "bytes code = 999;", True),
        ("fixed64 serial = 5;", "uint64 serial = 5;", True),
        ("rpc Withdraw(", "rpc Retract(", True),
        # It came with 0.2.0.
        ("bytes nonce_mac = 5;", "", True),
    ],
)
def test_the_check_in_make_lint_lets_the_protocol_only_grow(old, new, broken, tmp_path):
    root = Path(__file__).parents[2]
    (arguments,) = re.findall(r"/buf (breaking .*)", (root / "Makefile").read_text())
    file = shutil.copytree(root / "proto", tmp_path / "proto") / "tglm/v1/agent.proto"
    (tmp_path / "tests").symlink_to(root / "tests")
    assert old in file.read_text()
    file.write_text(file.read_text().replace(old, new))
    command = [Path(sys.executable).with_name("buf"), *arguments.split()]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    # 100 is for a finding, as opposed to a failure to run.
    assert done.returncode == (100 if broken else 0), done.stdout + done.stderr
