apiVersion: ray.io/v1
kind: RayCluster
metadata:
  name: tglm
  annotations:
    # KubeRay then runs the commands below as they stand, in place of one built from rayStartParams.
    ray.io/overwrite-container-cmd: "true"
spec:
  rayVersion: "2.61.0"
  headGroupSpec:
    rayStartParams: {}
    template:
      metadata:
        labels: {app.kubernetes.io/component: ray}
      spec:
        automountServiceAccountToken: false
        enableServiceLinks: false
        securityContext: &pod-security
          runAsNonRoot: true
          runAsUser: 10001
          runAsGroup: 10001
          fsGroup: 10001
          seccompProfile: {type: RuntimeDefault}
        initContainers:
          # Only this container sees the CA's key.
          - name: certificate
            image: tglm-dist:0.3.0
            command: [tglm-ray-certificate, /etc/tglm-ray-ca, /run/tls]
            env:
              # The head's Service, as we call it and as KubeRay does: NAME.NAMESPACE.svc.DOMAIN.
              - {name: RAY_TLS_NAMES, value: tglm-head-svc tglm-head-svc.tglm.svc.cluster.local}
            resources: &small
              requests: {cpu: 50m, memory: 32Mi}
              limits: {memory: 64Mi}
            securityContext: &container-security
              allowPrivilegeEscalation: false
              readOnlyRootFilesystem: true
              capabilities: {drop: [ALL]}
            volumeMounts: &certificate-mounts
              - {name: ray-ca, mountPath: /etc/tglm-ray-ca, readOnly: true}
              - {name: tls, mountPath: /run/tls}
        containers:
          - name: ray-head
            image: tglm-dist:0.3.0
            command: [tini, --, tglm-ray, start, --block, --head]
            # No CPUs, so that no shard lands here.
            args: [--port=6379, --num-cpus=0, --include-dashboard=false, --object-store-memory=209715200]
            # KubeRay copies `env` and the mounts, but not `envFrom`, to its own init container on workers.
            env: &ray-env
              - {name: RAY_AUTH_MODE, value: token}
              - {name: RAY_AUTH_TOKEN_PATH, value: /etc/tglm-ray/token}
              - {name: RAY_USE_TLS, value: "1"}
              - {name: RAY_TLS_CA_CERT, value: /run/tls/ca.crt}
              - {name: RAY_TLS_SERVER_CERT, value: /run/tls/tls.crt}
              - {name: RAY_TLS_SERVER_KEY, value: /run/tls/tls.key}
            ports: [{name: gcs-server, containerPort: 6379}]
            # KubeRay's own probes ask Ray's dashboard and its agent, which are not installed.
            startupProbe:
              tcpSocket: {port: 6379}
              periodSeconds: 2
              failureThreshold: 60
            readinessProbe:
              tcpSocket: {port: 6379}
            livenessProbe:
              exec:
                command: [ray, health-check, --address=127.0.0.1:6379]
              periodSeconds: 30
              timeoutSeconds: 20
            resources:
              requests: {cpu: 500m, memory: 2Gi}
              limits: {memory: 2Gi}
            securityContext: *container-security
            volumeMounts: &ray-mounts
              - {name: ray-token, mountPath: /etc/tglm-ray, readOnly: true}
              - {name: tls, mountPath: /run/tls, readOnly: true}
              - {name: tmp, mountPath: /tmp}
              - {name: shm, mountPath: /dev/shm}
        volumes: &volumes
          - {name: ray-ca, secret: {secretName: ray-ca, defaultMode: 0440}}
          - {name: ray-token, secret: {secretName: ray-token, defaultMode: 0440}}
          - {name: tls, emptyDir: {medium: Memory, sizeLimit: 1Mi}}
          # In memory, because Ray spills objects here when its store is full.
          - {name: tmp, emptyDir: {medium: Memory}}
          - {name: shm, emptyDir: {medium: Memory, sizeLimit: 512Mi}}
  workerGroupSpecs:
    - groupName: shards
      replicas: 2
      minReplicas: 1
      maxReplicas: 256
      rayStartParams: {}
      template:
        metadata:
          labels: {app.kubernetes.io/component: ray}
        spec:
          automountServiceAccountToken: false
          enableServiceLinks: false
          securityContext: *pod-security
          topologySpreadConstraints:
            - maxSkew: 1
              topologyKey: kubernetes.io/hostname
              whenUnsatisfiable: ScheduleAnyway
              labelSelector:
                matchLabels: {ray.io/group: shards}
          initContainers:
            - name: certificate
              image: tglm-dist:0.3.0
              command: [tglm-ray-certificate, /etc/tglm-ray-ca, /run/tls]
              resources: *small
              securityContext: *container-security
              volumeMounts: *certificate-mounts
          containers:
            - name: ray-worker
              image: tglm-dist:0.3.0
              command: [tini, --, tglm-ray, start, --block]
              args: [--address=tglm-head-svc:6379, --node-manager-port=6380, --num-cpus=2, --object-store-memory=209715200]
              env: *ray-env
              startupProbe:
                tcpSocket: {port: 6380}
                periodSeconds: 2
                failureThreshold: 60
              readinessProbe:
                tcpSocket: {port: 6380}
              livenessProbe:
                tcpSocket: {port: 6380}
              resources:
                requests: {cpu: "2", memory: 4Gi}
                limits: {memory: 4Gi}
              securityContext: *container-security
              volumeMounts: *ray-mounts
          volumes: *volumes
