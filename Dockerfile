ARG BASE=python:3.12-slim

FROM ${BASE} AS build
# "[sim]" adds the simulator, which the compose file runs.
ARG EXTRAS=""
# The compiler stays in this stage. Whichever version the base has will do.
# hadolint ignore=DL3008
RUN apt-get update && apt-get install -y --no-install-recommends gcc libc6-dev \
    && rm -rf /var/lib/apt/lists/*
WORKDIR /src
COPY . .
RUN python3 -m venv /opt/chaindec && /opt/chaindec/bin/pip install --no-cache-dir ".${EXTRAS}"

FROM ${BASE}
COPY --from=build /opt/chaindec /opt/chaindec
RUN useradd --uid 10001 --user-group --no-log-init chaindec \
    && install -d -o chaindec -g chaindec /var/lib/chaindec /run/chaindec
# Beyond loopback the service wants CHAINDEC_TOKEN or CHAINDEC_ALLOW_ANONYMOUS=1.
ENV PATH="/opt/chaindec/bin:${PATH}" \
    CHAINDEC_HOST=0.0.0.0 \
    CHAINDEC_PORT=8000 \
    CHAINDEC_STATE=/var/lib/chaindec/state.db
USER 10001:10001
VOLUME /var/lib/chaindec
EXPOSE 8000
HEALTHCHECK --interval=10s --timeout=3s --start-period=600s \
    CMD ["python", "-c", "import http.client as h, os; c = h.HTTPConnection('127.0.0.1', int(os.environ['CHAINDEC_PORT'])); c.request('GET', '/healthz'); raise SystemExit(c.getresponse().status != 200)"]
CMD ["chaindec", "serve"]
