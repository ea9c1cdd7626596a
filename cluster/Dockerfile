# From the repository's root: docker build -f cluster/Dockerfile -t stochcgen:local .
FROM python:3.11-slim
# KubeRay's probes call wget, and it submits jobs through the dashboard, which ray[default] brings.
RUN apt-get update && apt-get install -y --no-install-recommends wget && rm -rf /var/lib/apt/lists/*
COPY pyproject.toml README.md /src/
COPY stochcgen /src/stochcgen
RUN pip install --no-cache-dir "/src[mpi]" "ray[default]" && rm -rf /src
COPY cluster/ray-job.sh /opt/ray-job.sh
RUN useradd --create-home --uid 1000 planner
USER planner
# Without this file Ray calls the cloud metadata addresses, even with usage statistics off.
RUN echo '{}' > /home/planner/ray_bootstrap_config.yaml
ENV RAY_USAGE_STATS_ENABLED=0 OPENBLAS_NUM_THREADS=1
WORKDIR /home/planner
