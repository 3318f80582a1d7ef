apiVersion: v1
kind: Namespace
metadata:
  name: tglm
  labels:
    pod-security.kubernetes.io/enforce: restricted
