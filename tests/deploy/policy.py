"""NetworkPolicies as nftables rules, for pods that are all in the policies' own namespace."""

from tests.deploy.network import SUBNET


def selects(selector, labels):
    expressions = selector.get("matchExpressions", ())
    assert all(expression["operator"] == "In" for expression in expressions)
    return selector.get("matchLabels", {}).items() <= labels.items() and all(
        labels.get(expression["key"]) in expression["values"] for expression in expressions
    )


def ruleset(policies, labels, pods):
    """For a pod with `labels`. `pods` maps every pod's address to its labels."""
    chains = []
    for kind, hook, side, peer in (
        ("Ingress", "input", "from", "saddr"),
        ("Egress", "output", "to", "daddr"),
    ):
        specs = [
            policy["spec"]
            for policy in policies
            if kind in policy["spec"]["policyTypes"] and selects(policy["spec"]["podSelector"], labels)
        ]
        lines = [f"type filter hook {hook} priority 0", "ct state established,related accept"]
        # What is bound beyond the subnet goes on to the router, which records it before it drops it.
        lines += [f"meta {hook[0]}if lo accept", f"ip daddr != {SUBNET} accept"]
        for rule in (rule for spec in specs for rule in spec.get(kind.lower(), ())):
            peers = (
                [f"ip {peer} {address}" for address in _addresses(rule[side], pods)] if side in rule else [""]
            )
            ports = [f"{port['protocol'].lower()} dport {port['port']}" for port in rule.get("ports", ())]
            lines += [f"{who} {where} accept" for who in peers for where in ports or [""]]
        # An answer, so that nobody waits for a time-out.
        lines += ["meta l4proto tcp reject with tcp reset", "reject"] if specs else []
        chains.append(f"chain {hook} {{\n" + "\n".join(lines) + "\n}\n")
    return "table ip pod {\n" + "".join(chains) + "}\n"


def _addresses(peers, pods):
    assert not any("ipBlock" in peer for peer in peers)
    selectors = [peer["podSelector"] for peer in peers if "namespaceSelector" not in peer]
    return [address for address, labels in pods.items() if any(selects(each, labels) for each in selectors)]
