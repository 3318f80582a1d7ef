# See docs/deployment.md.
#   deploy/bin/tglm-secrets deploy/kubernetes/secrets HOST:7440
#   kubectl apply --kustomize deploy/kubernetes
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: tglm
resources: [namespace.yaml, network-policy.yaml, postgres.yaml, ray.yaml, gateway.yaml]
# For the respondents' page, edit the files in web/ and then add this.
# components: [web]

images:
  - name: tglm-dist
    # Put the name under which you pushed the image here.
    newName: tglm-dist
    newTag: 0.3.0

# Fixed names, so that a renewed certificate reaches the gateways with no restart.
generatorOptions: {disableNameSuffixHash: true}
secretGenerator:
  # cluster/ca.key stays with you: only `tglm certs renew` needs it.
  - name: cluster
    files:
      - secrets/cluster/settings.toml
      - secrets/cluster/master.key
      - secrets/cluster/ca.pem
      - secrets/cluster/server.pem
      - secrets/cluster/operator.json
  - name: ray-token
    files: [secrets/ray/token]
  - name: ray-ca
    files: [secrets/ray/ca.crt, secrets/ray/ca.key]
  - name: postgres
    files: [secrets/postgres/password]
