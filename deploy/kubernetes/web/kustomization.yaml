# The respondents' page, behind the cluster's ingress controller. See docs/deployment.md.
apiVersion: kustomize.config.k8s.io/v1alpha1
kind: Component
resources: [ingress.yaml]
patches:
  - path: gateway.yaml
