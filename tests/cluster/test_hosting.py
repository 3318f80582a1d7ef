"""What `tglm serve` takes from the machine that it starts on, and what it leaves there."""

import psutil


def test_actors_have_the_gateways_priority(cluster):
    actors = [psutil.Process(actor.pid) for actor in cluster.operator.status().actors]
    assert {actor.nice() for actor in actors} == {cluster.server.processes()[0].nice()}
