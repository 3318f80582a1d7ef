# PostgreSQL, a Ray head, two Ray workers and a gateway. See docs/deployment.md.
#   docker compose run --rm --build setup tglm-secrets /secrets HOST:7440
#   docker compose up --detach --wait
name: tglm

x-image: &image
  image: tglm-dist:0.3.0
  # The name is not ours on any registry, so it must never be fetched from one.
  pull_policy: never
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  tmpfs: ["/tmp:mode=1777"]
  # A core dump would hold answers and keys.
  ulimits: {core: 0, nofile: 65536}

x-ray-environment: &ray-environment
  RAY_AUTH_TOKEN_PATH: /etc/tglm-ray/token
  RAY_USE_TLS: "1"
  RAY_TLS_CA_CERT: /tmp/tls/ca.crt
  RAY_TLS_SERVER_CERT: /tmp/tls/tls.crt
  RAY_TLS_SERVER_KEY: /tmp/tls/tls.key

x-ray-node: &ray-node
  <<: *image
  entrypoint: [tini, --, tglm-ray-certificate, /etc/tglm-ray, /tmp/tls]
  environment: *ray-environment
  volumes: ["ray:/etc/tglm-ray:ro"]
  networks: [inside]
  shm_size: 512m
  restart: unless-stopped

services:
  setup:
    <<: *image
    build: {context: .., dockerfile: deploy/Dockerfile}
    profiles: [setup]
    network_mode: none
    volumes: ["cluster:/secrets/cluster", "ray:/secrets/ray", "postgres-password:/secrets/postgres"]

  postgres:
    image: postgres:15-bookworm
    user: "999:999"
    read_only: true
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    tmpfs: ["/tmp:mode=1777", "/var/run/postgresql:mode=1777"]
    command: [postgres, -c, max_connections=300]
    environment:
      POSTGRES_USER: tglm
      POSTGRES_PASSWORD_FILE: /secrets/postgres/password
      PGDATA: /var/lib/postgresql/data
    volumes: ["store:/var/lib/postgresql/data", "postgres-password:/secrets/postgres:ro"]
    networks: [inside]
    shm_size: 256m
    restart: unless-stopped
    healthcheck:
      # Over TCP: while it first sets itself up, it already answers on its socket.
      test: [CMD, pg_isready, --host=127.0.0.1, --username=tglm]
      interval: 5s
      start_period: 60s

  ray-head:
    <<: *ray-node
    command:
      - ray
      - start
      - --block
      - --head
      - --port=6379
      # No CPUs, so that no shard lands here.
      - --num-cpus=0
      - --include-dashboard=false
      - --object-store-memory=209715200
    environment:
      <<: *ray-environment
      RAY_TLS_NAMES: ray-head
    healthcheck:
      test: [CMD, ray, health-check, --address=ray-head:6379]
      interval: 15s
      timeout: 15s
      start_period: 60s

  ray-worker:
    <<: *ray-node
    command: [ray, start, --block, --address=ray-head:6379, --num-cpus=2, --object-store-memory=209715200]
    deploy: {replicas: 2}
    depends_on:
      ray-head: {condition: service_healthy}

  gateway:
    <<: *ray-node
    command: [tglm, serve, /etc/tglm]
    environment:
      <<: *ray-environment
      TGLM_RAY_ADDRESS: ray-head:6379
      TGLM_LISTEN: 0.0.0.0:7440
      TGLM_OPERATOR_LISTEN: 0.0.0.0:7441
      TGLM_METRICS_LISTEN: 0.0.0.0:7442
      TGLM_WITNESS_FILE: /var/lib/tglm-witness/witness.json
    volumes: ["ray:/etc/tglm-ray:ro", "cluster:/etc/tglm:ro", "witness:/var/lib/tglm-witness"]
    networks: [inside, outside]
    ports: ["7440:7440", "127.0.0.1:7441:7441", "127.0.0.1:7442:7442"]
    # It drains for up to 20 s.
    stop_grace_period: 40s
    depends_on:
      postgres: {condition: service_healthy}
      ray-head: {condition: service_healthy}
      ray-worker: {condition: service_started}
    healthcheck:
      test: [CMD, python, -c, "import urllib.request as u; u.build_opener(u.ProxyHandler({})).open('http://127.0.0.1:7442/ready')"]
      interval: 5s
      timeout: 5s
      start_period: 120s

networks:
  inside: {internal: true}
  outside: {}

volumes:
  cluster: {}
  ray: {}
  postgres-password: {}
  store: {}
  witness: {}
