"""What `make fuzz` has found stays fixed, and its seeds stay sound. Neither needs the fuzzer."""

import pytest

from tests.fuzz.targets import HERE, TARGETS


@pytest.mark.parametrize("name", TARGETS)
def test_the_seeds_are_accepted(name):
    assert TARGETS[name].seeds
    for seed in TARGETS[name].seeds:
        TARGETS[name].parse(seed)


@pytest.mark.parametrize("file", sorted(HERE.glob("findings/*")), ids=lambda file: file.name)
def test_a_finding_is_read_or_refused_with_a_message(file):
    """Each file is named TARGET-WHAT."""
    TARGETS[file.name.partition("-")[0]].run(file.read_bytes())
