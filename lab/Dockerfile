# The lab's tools, from the Debian packages that the tests run. Their files are mounted at /lab.
FROM debian:bookworm-slim AS base
WORKDIR /tmp

FROM base AS kamailio
RUN apt-get update \
    && apt-get install -y --no-install-recommends kamailio \
    && rm -rf /var/lib/apt/lists/*
USER kamailio

FROM base AS prometheus
RUN apt-get update \
    && apt-get install -y --no-install-recommends prometheus \
    && rm -rf /var/lib/apt/lists/*
USER prometheus

# It stays root, since SIPp plays captures through a raw socket.
FROM base AS sipp
RUN apt-get update \
    && apt-get install -y --no-install-recommends sip-tester \
    && rm -rf /var/lib/apt/lists/*
