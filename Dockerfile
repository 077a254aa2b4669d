ARG PYTHON=3.13

FROM python:${PYTHON}-slim-bookworm AS build
# The processor that the solver is compiled for. On ARM, build with --build-arg FITD_CPU=generic.
ARG FITD_CPU=x86-64-v3
ENV FITD_CPU=${FITD_CPU} FITD_CACHE_DIR=/var/cache/fitd
WORKDIR /src
COPY deploy/requirements.txt deploy/
RUN python -m venv /opt/tools \
    && /opt/tools/bin/pip install --quiet --no-cache-dir uv==0.13.15 \
    && python -m venv --without-pip /opt/fitd \
    && /opt/tools/bin/uv pip install --quiet --compile-bytecode --python /opt/fitd --requirement deploy/requirements.txt
COPY pyproject.toml README.md ./
COPY protos protos
COPY fitd fitd
COPY service service
COPY workers workers
COPY cli cli
RUN /opt/tools/bin/uv pip install --quiet --compile-bytecode --python /opt/fitd --no-deps . \
    && /opt/fitd/bin/fitd compile

FROM python:${PYTHON}-slim-bookworm
ARG FITD_CPU=x86-64-v3
RUN useradd --uid 10001 --no-create-home --shell /usr/sbin/nologin fitd \
    && install --directory --owner fitd --mode 700 /var/lib/fitd /var/cache/fitd
COPY --from=build /opt/fitd /opt/fitd
COPY --from=build --chown=10001:10001 /var/cache/fitd /var/cache/fitd
ENV PATH=/opt/fitd/bin:${PATH} \
    FITD_CPU=${FITD_CPU} \
    FITD_CACHE_DIR=/var/cache/fitd \
    FITD_DATA_DIR=/var/lib/fitd \
    FITD_HOST=0.0.0.0 \
    FITD_METRICS_PORT=9464
USER 10001:10001
# 8080 is for FITD_WEB_PORT, which is left unset because it needs TLS.
EXPOSE 50051 9464 8080
# By the metrics port, which needs no certificate. A container that runs only `fitd worker` turns this off.
HEALTHCHECK --interval=15s --timeout=10s --start-period=30s CMD ["python", "-c", "import http.client as h, os; c = h.HTTPConnection('127.0.0.1', os.environ['FITD_METRICS_PORT']); c.request('GET', '/metrics'); exit(b'fitd_store_up 1' not in c.getresponse().read())"]
ENTRYPOINT ["fitd"]
CMD ["serve"]
