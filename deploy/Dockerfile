# From the repository's root: docker build -f deploy/Dockerfile -t hypercache .
ARG NODE_IMAGE=node:22-slim

FROM ${NODE_IMAGE} AS build
WORKDIR /app
COPY package.json package-lock.json .npmrc ./
RUN npm ci --ignore-scripts --no-audit --no-fund
COPY tsconfig.json tsconfig.build.json ./
COPY gen gen
COPY src src
COPY clients/typescript/src clients/typescript/src
RUN npx tsc -p tsconfig.build.json
RUN npm prune --omit=dev --ignore-scripts --no-audit --no-fund && chmod +x dist/src/cli/main.js

FROM ${NODE_IMAGE}
WORKDIR /app
COPY package.json openapi.yaml ./
COPY proto proto
COPY src/http/status-page/assets src/http/status-page/assets
COPY --from=build /app/node_modules node_modules
COPY --from=build /app/dist dist
RUN ln -s /app/dist/src/cli/main.js /usr/local/bin/hypercache

ENV NODE_ENV=production \
    HYPERCACHE_GRPC_ADDR=:50051 \
    HYPERCACHE_DIST_ADDR=:7946 \
    HYPERCACHE_API_ADDR=:8080 \
    HYPERCACHE_MGMT_ADDR=:8081
EXPOSE 50051 7946 8080 8081

# The image's `node` user, by number, so that Kubernetes can tell that it is not root.
USER 1000:1000
ENTRYPOINT ["hypercache"]
CMD ["serve"]
