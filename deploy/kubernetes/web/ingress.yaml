apiVersion: networking.k8s.io/v1
kind: Ingress
metadata:
  name: web
spec:
  # The Secret holds a certificate that browsers trust: your own, or one that cert-manager keeps there.
  tls: [{hosts: [survey.example.org], secretName: web-certificate}]
  rules:
    - host: survey.example.org
      http:
        paths:
          - path: /
            pathType: Prefix
            backend:
              service: {name: web, port: {name: web}}
---
apiVersion: v1
kind: Service
metadata:
  name: web
spec:
  selector: {app.kubernetes.io/component: gateway}
  ports: [{name: web, port: 7943, targetPort: web}]
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: web
spec:
  podSelector:
    matchLabels: {app.kubernetes.io/component: gateway}
  policyTypes: [Ingress]
  ingress:
    - from:
        # Put your ingress controller's namespace here.
        - namespaceSelector:
            matchLabels: {kubernetes.io/metadata.name: traefik}
      ports: [{protocol: TCP, port: 7943}]
