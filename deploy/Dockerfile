# One image for gateways and Ray nodes, which must run the same code.
# From the repository's root: docker build --file deploy/Dockerfile --tag tglm-dist:0.3.0 .
# `COPY --chmod` needs BuildKit, the default from Docker 23 on. Before that, set DOCKER_BUILDKIT=1.
FROM python:3.11-slim-bookworm AS build
WORKDIR /source
COPY pyproject.toml README.md ./
COPY tglm_dist tglm_dist
# Not a virtual environment: KubeRay may call `ray` from a login shell, which resets PATH.
# The versions are bounded in pyproject.toml.
# hadolint ignore=DL3013
RUN pip install --no-cache-dir --ignore-installed --prefix=/installed ".[postgres]"

FROM python:3.11-slim-bookworm
# Debian drops old versions, so pins would break the build at each security update.
# hadolint ignore=DL3008
RUN apt-get update \
    && apt-get install --yes --no-install-recommends openssl tini \
    && rm -rf /var/lib/apt/lists/*
# A new Compose volume takes its owner from the folder that it is first mounted on.
RUN useradd --uid 10001 --user-group --no-log-init --home-dir /home/tglm tglm \
    && install -d -o 10001 -g 10001 /secrets/cluster /secrets/postgres /secrets/ray /etc/tglm /etc/tglm-ray /var/lib/tglm-witness
# Without this file Ray asks three cloud metadata addresses where it is, even with usage stats off.
COPY --chmod=755 deploy/home /home/tglm
COPY --from=build /installed /usr/local
COPY --chmod=755 deploy/bin /usr/local/bin

# What `tglm serve` sets for its own Ray node. The report that usage stats are off goes to a closed local port.
ENV HOME=/home/tglm \
    PYTHONSAFEPATH=1 \
    RAY_ENABLE_UV_RUN_RUNTIME_ENV=0 \
    RAY_USAGE_STATS_ENABLED=0 \
    RAY_USAGE_STATS_REPORT_URL=http://127.0.0.1:9/ \
    RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER=1 \
    RAY_AUTH_MODE=token \
    RAY_worker_niceness=0 \
    RAY_DEDUP_LOGS=0 \
    RAY_DISABLE_WORKER_LOG_PREFIX=1
# A new head knows none of the old nodes, so they have to exit. By default they take a minute to find out.
ENV RAY_gcs_rpc_server_reconnect_timeout_s=15 \
    RAY_raylet_liveness_self_check_interval_ms=5000
# Ray's own logs go to /tmp, which is in memory. By default each may grow to 3 GiB.
ENV RAY_ROTATION_MAX_BYTES=10000000 \
    RAY_ROTATION_BACKUP_COUNT=1
# A shard then reuses at the close the memory that ingest has freed.
ENV MALLOC_ARENA_MAX=1 \
    MALLOC_MMAP_THRESHOLD_=2097152 \
    MALLOC_TRIM_THRESHOLD_=8388608
ENV TGLM_DIR=/etc/tglm

USER 10001:10001
WORKDIR /tmp
EXPOSE 7440
ENTRYPOINT ["tini", "--"]
CMD ["tglm", "serve", "/etc/tglm"]
