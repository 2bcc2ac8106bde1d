FROM node:20-bookworm-slim AS build
WORKDIR /app
COPY package.json package-lock.json .npmrc ./
RUN npm ci --ignore-scripts --no-audit --no-fund
COPY tsconfig.json ./
COPY src src
RUN npm run build \
    && chmod +x dist/cli/main.js \
    && npm ci --omit=dev --ignore-scripts --prefer-offline --no-audit --no-fund

FROM node:20-bookworm-slim
# Only fax needs spandsp.
RUN apt-get update \
    && apt-get install -y --no-install-recommends libspandsp2 \
    && rm -rf /var/lib/apt/lists/*
WORKDIR /app
COPY --from=build /app/node_modules node_modules
COPY --from=build /app/dist dist
COPY package.json LICENSE ./
COPY console console
COPY examples examples
COPY media media
COPY schema schema
COPY deploy/health-check.js deploy/
RUN ln -s /app/dist/cli/main.js /usr/local/bin/mscmld \
    && install -d -o node -g node /var/lib/mscmld /var/lib/mscmld/recordings

USER node
WORKDIR /var/lib/mscmld
VOLUME /var/lib/mscmld/recordings
# On this address the server won't start until it is told whom to admit, as with MSCMLD_ALLOW.
ENV MSCMLD_HOST=0.0.0.0 MSCMLD_RECORD_DIR=/var/lib/mscmld/recordings
# Not the RTP range: publishing all of it would start a proxy for each port.
EXPOSE 5060/udp 5060/tcp 8080/tcp
HEALTHCHECK --interval=30s --timeout=10s --start-period=15s CMD ["node", "/app/deploy/health-check.js"]
# With no shell or npm in between, signals reach the server.
ENTRYPOINT ["mscmld"]
CMD ["serve"]
