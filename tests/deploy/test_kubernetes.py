"""The manifests' own commands, settings, mounts and probes, with their NetworkPolicies enforced."""

from types import SimpleNamespace

import pytest

from tests.deploy import files, policy, visits
from tests.deploy.network import PUBLIC_NAME
from tests.deploy.pods import Pod
from tests.rig.waiting import eventually


@pytest.fixture(scope="module")
def deployed(engine):
    outsider, home = engine.workstation(engine.network.host("outsider"))
    outsider.run("tglm-secrets", "secrets", f"{PUBLIC_NAME}:7440")
    (ray,), (postgres,) = files.manifests("RayCluster"), files.manifests("StatefulSet")
    # KubeRay's names for the head's Service.
    short = f"{ray['metadata']['name']}-head-svc"
    full = f"{short}.{files.kustomization()['namespace']}.svc.cluster.local"
    names = {"postgres": [postgres["spec"]["serviceName"]], "head": [short, full], "gateway": [PUBLIC_NAME]}

    pods = {}
    for role, (count, template) in files.pod_templates().items():
        if role == "postgres":
            claims = postgres["spec"]["volumeClaimTemplates"]
            template["spec"]["volumes"] += [claim["metadata"] for claim in claims]
        hosts = [engine.network.host(f"{role}-{n}", *names.get(role, ())) for n in range(count)]
        pods[role] = [Pod(engine, host, template, home) for host in hosts]
    everyone = [pod for group in pods.values() for pod in group]
    labels = {pod.host.address: pod.labels for pod in everyone}
    for pod in everyone:
        pod.host.configure("nft", policy.ruleset(files.manifests("NetworkPolicy"), pod.labels, labels))

    for role, group in pods.items():
        for pod in group:
            pod.start(waits_for=f"{full}:6379" if role == "worker" else None)
    for pod in everyone:
        engine.wait(lambda pod=pod: pod.passes("readinessProbe"))
    # `kubectl port-forward` connects from inside the pod. Agents reach the other gateway first.
    credential = {"operator.json": (home / "secrets/cluster/operator.json").read_text()}
    operator, _ = engine.workstation(pods["gateway"][-1].host, credential)
    return SimpleNamespace(**pods, everyone=everyone, outsider=outsider, operator=operator)


def test_every_probe_passes(deployed):
    for pod in deployed.everyone:
        assert set(pod.probes().values()) == {True}, pod.host.name


def test_only_the_agents_port_can_be_reached_from_outside(deployed):
    open_ports = [
        f"{pod.host.address}:{port}" for pod in deployed.everyone for port in visits.listening(pod.host)
    ]
    assert len(open_ports) > 2 * len(deployed.everyone)
    service = next(each for each in files.manifests("Service") if each["spec"].get("type") == "LoadBalancer")
    (port,) = service["spec"]["ports"]
    assert visits.reachable(deployed.outsider, *open_ports) == [
        f"{pod.host.address}:{pod.port(port['targetPort'])}"
        for pod in deployed.everyone
        if policy.selects({"matchLabels": service["spec"]["selector"]}, pod.labels)
    ]


def test_a_pod_reaches_only_what_it_needs(deployed):
    (postgres,), gateway = deployed.postgres, deployed.gateway[0]
    store, agents = f"{postgres.host.address}:5432", f"{gateway.host.address}:7440"
    assert visits.reachable(gateway.prober, store) == [store]
    # Anyone else may, so it is the way out that is shut.
    assert visits.reachable(postgres.prober, agents) == []


def test_without_its_store_a_gateway_is_live_but_not_ready(engine, deployed):
    (postgres,), gateway = deployed.postgres, deployed.gateway[0]
    postgres.container.kill()
    eventually(lambda: not gateway.passes("readinessProbe"))
    assert gateway.passes("livenessProbe")
    assert not postgres.passes("readinessProbe")
    for pod in deployed.gateway:
        engine.wait(lambda pod=pod: pod.passes("readinessProbe"))


def test_no_key_of_a_ca_is_within_a_running_containers_reach(deployed):
    for pod in deployed.everyone:
        found = pod.container.shell("find /etc /run /secrets /tmp -name '*.key' || true").stdout
        assert "ca.key" not in found
        assert ("master.key" in found) == (pod in deployed.gateway)


def test_a_round_outlives_the_ray_head(engine, deployed):
    (head,) = deployed.head
    others = [pod.container for pod in deployed.worker + deployed.gateway]

    def lose_the_head():
        for container in others:
            container.exits.clear()
        head.container.kill()
        assert not head.passes("readinessProbe")
        # The new head knows none of them, so each has to exit by itself, and be started again.
        engine.wait(lambda: all(container.exits for container in others))
        for pod in deployed.everyone:
            engine.wait(lambda pod=pod: pod.passes("readinessProbe"))

    visits.first_round(engine, deployed.operator, midway=lose_the_head)
    assert {pod.container.exits[0] for pod in deployed.gateway} == {1}


def test_nothing_has_called_home(engine, deployed):
    assert engine.network.strays() == []


def test_a_gateway_drains_within_its_grace_period(deployed):
    pod = deployed.gateway[0]
    assert pod.container.stop(pod.spec["terminationGracePeriodSeconds"]) == 0
    assert set(pod.probes().values()) == {False}
