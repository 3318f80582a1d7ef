# The balancer must pass TCP through: agents check the gateway's own certificate.
apiVersion: v1
kind: Service
metadata:
  name: gateway
spec:
  type: LoadBalancer
  selector: {app.kubernetes.io/component: gateway}
  ports: [{name: agents, port: 7440, targetPort: agents}]
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: gateway
spec:
  maxUnavailable: 1
  selector:
    matchLabels: {app.kubernetes.io/component: gateway}
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: gateway
spec:
  replicas: 2
  selector:
    matchLabels: {app.kubernetes.io/component: gateway}
  template:
    metadata:
      labels: {app.kubernetes.io/component: gateway}
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      # It drains for up to 20 s.
      terminationGracePeriodSeconds: 40
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001
        seccompProfile: {type: RuntimeDefault}
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: {app.kubernetes.io/component: gateway}
      initContainers:
        # A gateway is a Ray node too. Only this container sees the key of Ray's CA.
        - name: certificate
          image: tglm-dist:0.3.0
          command: [tglm-ray-certificate, /etc/tglm-ray-ca, /run/tls]
          resources:
            requests: {cpu: 50m, memory: 32Mi}
            limits: {memory: 64Mi}
          securityContext: &container-security
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: ray-ca, mountPath: /etc/tglm-ray-ca, readOnly: true}
            - {name: tls, mountPath: /run/tls}
      containers:
        - name: gateway
          image: tglm-dist:0.3.0
          args: [tglm, serve, /etc/tglm]
          env:
            # The operator's port stays on loopback, where `kubectl port-forward` reaches it.
            - {name: TGLM_LISTEN, value: "0.0.0.0:7440"}
            - {name: TGLM_METRICS_LISTEN, value: "0.0.0.0:7442"}
            - {name: TGLM_RAY_ADDRESS, value: "tglm-head-svc:6379"}
            # The emptyDir outlives a restart of the container.
            - {name: TGLM_WITNESS_FILE, value: /tmp/witness.json}
            - {name: RAY_AUTH_TOKEN_PATH, value: /etc/tglm-ray/token}
            - {name: RAY_USE_TLS, value: "1"}
            - {name: RAY_TLS_CA_CERT, value: /run/tls/ca.crt}
            - {name: RAY_TLS_SERVER_CERT, value: /run/tls/tls.crt}
            - {name: RAY_TLS_SERVER_KEY, value: /run/tls/tls.key}
          ports:
            - {name: agents, containerPort: 7440}
            - {name: metrics, containerPort: 7442}
          # Ten minutes, since the store is migrated before the port opens.
          startupProbe:
            httpGet: {path: /live, port: metrics}
            periodSeconds: 2
            timeoutSeconds: 5
            failureThreshold: 300
          readinessProbe:
            httpGet: {path: /ready, port: metrics}
            periodSeconds: 5
            timeoutSeconds: 5
          livenessProbe:
            httpGet: {path: /live, port: metrics}
            timeoutSeconds: 5
          resources:
            requests: {cpu: "1", memory: 2Gi}
            limits: {memory: 2Gi}
          securityContext: *container-security
          volumeMounts:
            - {name: cluster, mountPath: /etc/tglm, readOnly: true}
            - {name: ray-token, mountPath: /etc/tglm-ray, readOnly: true}
            - {name: tls, mountPath: /run/tls, readOnly: true}
            - {name: tmp, mountPath: /tmp}
            - {name: shm, mountPath: /dev/shm}
      volumes:
        - {name: cluster, secret: {secretName: cluster, defaultMode: 0440}}
        - {name: ray-ca, secret: {secretName: ray-ca, defaultMode: 0440}}
        - {name: ray-token, secret: {secretName: ray-token, defaultMode: 0440}}
        - {name: tls, emptyDir: {medium: Memory, sizeLimit: 1Mi}}
        - {name: tmp, emptyDir: {medium: Memory}}
        - {name: shm, emptyDir: {medium: Memory, sizeLimit: 512Mi}}
