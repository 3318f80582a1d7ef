# Nothing enters or leaves a pod of this namespace, except as the policies below allow.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: deny-all
spec:
  podSelector: {}
  policyTypes: [Ingress, Egress]
---
# The one way in. Probes come from the node and `kubectl port-forward` from inside the pod, so need no rule.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: agents
spec:
  podSelector:
    matchLabels: {app.kubernetes.io/component: gateway}
  policyTypes: [Ingress]
  ingress:
    - ports: [{protocol: TCP, port: 7440}]
---
# Each gateway is a Ray node too, and Ray's processes call each other on ports that they pick at start.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: ray
spec:
  podSelector: &ray
    matchExpressions:
      - {key: app.kubernetes.io/component, operator: In, values: [gateway, ray]}
  policyTypes: [Ingress, Egress]
  ingress:
    - from: [{podSelector: *ray}]
  egress:
    - to: [{podSelector: *ray}]
    # For a database of your own, put its ipBlock here.
    - to:
        - podSelector:
            matchLabels: {app.kubernetes.io/component: postgres}
      ports: [{protocol: TCP, port: 5432}]
    - to:
        - namespaceSelector:
            matchLabels: {kubernetes.io/metadata.name: kube-system}
      ports: [{protocol: UDP, port: 53}, {protocol: TCP, port: 53}]
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: postgres
spec:
  podSelector:
    matchLabels: {app.kubernetes.io/component: postgres}
  policyTypes: [Ingress]
  ingress:
    - from:
        - podSelector:
            matchExpressions:
              - {key: app.kubernetes.io/component, operator: In, values: [gateway, ray]}
      ports: [{protocol: TCP, port: 5432}]
