# Five nodes on one machine, published on its loopback address only.
#
#   export HYPERCACHE_TOKEN=$(openssl rand -hex 24)
#   docker compose -f deploy/compose.yaml up --build --wait
name: hypercache

x-settings: &settings
  HYPERCACHE_SEEDS: cache1:7946,cache2:7946,cache3:7946,cache4:7946,cache5:7946
  HYPERCACHE_REPLICATION: "3"
  HYPERCACHE_MAX_BYTES: 256MiB
  HYPERCACHE_AUTH_TOKEN: ${HYPERCACHE_TOKEN:?set HYPERCACHE_TOKEN to a secret of your choice}

x-node: &node
  build: { context: .., dockerfile: deploy/Dockerfile }
  restart: unless-stopped
  stop_grace_period: 40s
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  healthcheck:
    test:
      [CMD, node, -e, "fetch('http://127.0.0.1:8081/ready').then((reply) => process.exit(reply.ok ? 0 : 1))"]
    interval: 5s
    start_period: 1m

# Peers dial a node by its service name. Clients are told the port that it is published on.
services:
  cache1:
    <<: *node
    environment:
      <<: *settings
      HYPERCACHE_NODE_ID: cache1
      HYPERCACHE_ADVERTISE_HOST: cache1
      HYPERCACHE_ADVERTISE_GRPC_ADDR: 127.0.0.1:50051
    ports: ["127.0.0.1:50051:50051", "127.0.0.1:8081:8080", "127.0.0.1:9081:8081"]
  cache2:
    <<: *node
    environment:
      <<: *settings
      HYPERCACHE_NODE_ID: cache2
      HYPERCACHE_ADVERTISE_HOST: cache2
      HYPERCACHE_ADVERTISE_GRPC_ADDR: 127.0.0.1:50052
    ports: ["127.0.0.1:50052:50051", "127.0.0.1:8082:8080", "127.0.0.1:9082:8081"]
  cache3:
    <<: *node
    environment:
      <<: *settings
      HYPERCACHE_NODE_ID: cache3
      HYPERCACHE_ADVERTISE_HOST: cache3
      HYPERCACHE_ADVERTISE_GRPC_ADDR: 127.0.0.1:50053
    ports: ["127.0.0.1:50053:50051", "127.0.0.1:8083:8080", "127.0.0.1:9083:8081"]
  cache4:
    <<: *node
    environment:
      <<: *settings
      HYPERCACHE_NODE_ID: cache4
      HYPERCACHE_ADVERTISE_HOST: cache4
      HYPERCACHE_ADVERTISE_GRPC_ADDR: 127.0.0.1:50054
    ports: ["127.0.0.1:50054:50051", "127.0.0.1:8084:8080", "127.0.0.1:9084:8081"]
  cache5:
    <<: *node
    environment:
      <<: *settings
      HYPERCACHE_NODE_ID: cache5
      HYPERCACHE_ADVERTISE_HOST: cache5
      HYPERCACHE_ADVERTISE_GRPC_ADDR: 127.0.0.1:50055
    ports: ["127.0.0.1:50055:50051", "127.0.0.1:8085:8080", "127.0.0.1:9085:8081"]
