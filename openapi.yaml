openapi: 3.1.0
info:
  title: HyperCache HTTP API
  version: "1"
  description: The REST routes, on `api-addr`, and the management routes, on `mgmt-addr`.
servers:
  - { url: "http://127.0.0.1:8080", description: api-addr }

paths:
  /v1/cache/{key}:
    put:
      operationId: put
      summary: Store a value
      security: [{ bearer: [write] }, { certificate: [write] }]
      parameters:
        - $ref: "#/components/parameters/key"
        - $ref: "#/components/parameters/consistency"
        - $ref: "#/components/parameters/ttl"
        - $ref: "#/components/parameters/ttlMs"
      requestBody:
        description: The value, whatever its content type.
        content: { "*/*": {} }
      responses:
        "200":
          description: The write is acknowledged.
          content: { application/json: { schema: { $ref: "#/components/schemas/Stored" } } }
        default: { $ref: "#/components/responses/Error" }
    get:
      operationId: get
      summary: Read a value
      security: [{ bearer: [read] }, { certificate: [read] }]
      parameters:
        - $ref: "#/components/parameters/key"
        - $ref: "#/components/parameters/consistency"
      responses:
        "200":
          description: The bytes and these headers, or the item when `Accept` names JSON.
          headers: &item-headers
            X-Cache-Version: { schema: { type: integer }, description: Rises with each write. }
            X-Cache-Origin: { schema: { type: string }, description: The node that coordinated the write. }
            X-Cache-Last-Updated: { schema: { type: string }, description: RFC 3339. }
            X-Cache-TTL-Ms: { schema: { type: integer }, description: Absent without an expiry. }
            X-Cache-Expires-At: { schema: { type: string }, description: RFC 3339; absent without an expiry. }
            X-Cache-Owners: { schema: { type: string }, description: Node ids between commas. }
            X-Cache-Node: { schema: { type: string }, description: The node that answered. }
          content:
            application/octet-stream: {}
            application/json: { schema: { $ref: "#/components/schemas/Item" } }
        "404": { $ref: "#/components/responses/Miss" }
        default: { $ref: "#/components/responses/Error" }
    head:
      operationId: head
      summary: Read what is known of a value
      security: [{ bearer: [read] }, { certificate: [read] }]
      parameters:
        - $ref: "#/components/parameters/key"
        - $ref: "#/components/parameters/consistency"
      responses:
        "200":
          description: A hit. `Content-Length` is the size of the value.
          headers: *item-headers
        "404": { $ref: "#/components/responses/Miss" }
        default: { $ref: "#/components/responses/Error" }
    delete:
      operationId: delete
      summary: Delete a key
      security: [{ bearer: [write] }, { certificate: [write] }]
      parameters:
        - $ref: "#/components/parameters/key"
        - $ref: "#/components/parameters/consistency"
      responses:
        "200":
          description: The delete is acknowledged, whether or not the key was there.
          content: { application/json: { schema: { $ref: "#/components/schemas/Deleted" } } }
        default: { $ref: "#/components/responses/Error" }

  /v1/cache/batch/get:
    post:
      operationId: batchGet
      summary: Read many keys
      security: [{ bearer: [read] }, { certificate: [read] }]
      parameters:
        - $ref: "#/components/parameters/consistency"
      requestBody:
        required: true
        content: { application/json: { schema: { $ref: "#/components/schemas/KeyList" } } }
      responses:
        "200":
          description: One result for each key, in order.
          content: { application/json: { schema: { $ref: "#/components/schemas/BatchGetReply" } } }
        default: { $ref: "#/components/responses/Error" }

  /v1/cache/batch/put:
    post:
      operationId: batchPut
      summary: Store many values
      security: [{ bearer: [write] }, { certificate: [write] }]
      parameters:
        - $ref: "#/components/parameters/consistency"
      requestBody:
        required: true
        content: { application/json: { schema: { $ref: "#/components/schemas/ItemList" } } }
      responses:
        "200":
          description: One result for each item, in order.
          content: { application/json: { schema: { $ref: "#/components/schemas/BatchPutReply" } } }
        default: { $ref: "#/components/responses/Error" }

  /v1/cache/batch/delete:
    post:
      operationId: batchDelete
      summary: Delete many keys
      security: [{ bearer: [write] }, { certificate: [write] }]
      parameters:
        - $ref: "#/components/parameters/consistency"
      requestBody:
        required: true
        content: { application/json: { schema: { $ref: "#/components/schemas/KeyList" } } }
      responses:
        "200":
          description: One result for each key, in order.
          content: { application/json: { schema: { $ref: "#/components/schemas/BatchDeleteReply" } } }
        default: { $ref: "#/components/responses/Error" }

  /v1/owners/{key}:
    get:
      operationId: owners
      summary: The nodes that hold a key
      security: [{ bearer: [read] }, { certificate: [read] }]
      parameters:
        - $ref: "#/components/parameters/key"
      responses:
        "200":
          description: The preferred owner comes first.
          content: { application/json: { schema: { $ref: "#/components/schemas/Owners" } } }
        default: { $ref: "#/components/responses/Error" }

  /v1/keys:
    get:
      operationId: scan
      summary: List keys
      security: [{ bearer: [read] }, { certificate: [read] }]
      parameters:
        - $ref: "#/components/parameters/prefix"
        - $ref: "#/components/parameters/match"
        - $ref: "#/components/parameters/cursor"
        - $ref: "#/components/parameters/limit"
        - $ref: "#/components/parameters/consistency"
      responses:
        "200":
          description: One page, which may be empty before the end.
          content: { application/json: { schema: { $ref: "#/components/schemas/KeyPage" } } }
        default: { $ref: "#/components/responses/Error" }

  /healthz:
    get:
      operationId: healthz
      summary: Whether the process is alive
      security: []
      responses:
        "200":
          description: It is.
          content: { application/json: { schema: { $ref: "#/components/schemas/Health" } } }
        default: { $ref: "#/components/responses/Error" }

  /v1/openapi.yaml:
    get:
      operationId: openApi
      summary: This document
      security: []
      responses:
        "200":
          description: OpenAPI 3.1.
          content: { application/yaml: {} }
        default: { $ref: "#/components/responses/Error" }

  /health:
    servers: &management
      - { url: "http://127.0.0.1:8081", description: mgmt-addr }
    get:
      operationId: health
      summary: Whether the process is alive
      security: []
      responses:
        "200":
          description: It is.
          content: { application/json: { schema: { $ref: "#/components/schemas/Health" } } }
        default: { $ref: "#/components/responses/Error" }

  /ready:
    servers: *management
    get:
      operationId: ready
      summary: Whether requests should be sent here
      security: []
      responses:
        "200":
          description: They should.
          content: { application/json: { schema: { $ref: "#/components/schemas/Readiness" } } }
        "503":
          description: The node is joining, draining or cut off.
          content: { application/json: { schema: { $ref: "#/components/schemas/Readiness" } } }
        default: { $ref: "#/components/responses/Error" }

  /:
    servers: *management
    get:
      operationId: statusPage
      summary: The status page
      security: []
      responses:
        "200":
          description: The page holds no data; it asks for a token when one is needed.
          content: { text/html: {} }
        default: { $ref: "#/components/responses/Error" }

  /metrics:
    servers: *management
    get:
      operationId: metrics
      summary: Metrics for Prometheus
      security: [{ bearer: [read] }, { certificate: [read] }]
      responses:
        "200":
          description: The text exposition format.
          content: { text/plain: {} }
        default: { $ref: "#/components/responses/Error" }

  /stats:
    servers: *management
    get:
      operationId: stats
      summary: Statistics and readiness
      security: [{ bearer: [read] }, { certificate: [read] }]
      responses:
        "200":
          description: Of this node.
          content: { application/json: { schema: { $ref: "#/components/schemas/Stats" } } }
        default: { $ref: "#/components/responses/Error" }

  /config:
    servers: *management
    get:
      operationId: config
      summary: The settings in force
      security: [{ bearer: [read] }, { certificate: [read] }]
      responses:
        "200":
          description: Secrets are left out.
          content: { application/json: { schema: { $ref: "#/components/schemas/Config" } } }
        default: { $ref: "#/components/responses/Error" }

  /dist/metrics:
    servers: *management
    get:
      operationId: distMetrics
      summary: Replication and membership counters
      security: [{ bearer: [read] }, { certificate: [read] }]
      responses:
        "200":
          description: Of this node.
          content: { application/json: { schema: { $ref: "#/components/schemas/Counters" } } }
        default: { $ref: "#/components/responses/Error" }

  /dist/owners:
    servers: *management
    get:
      operationId: distOwners
      summary: The nodes that hold a key
      security: [{ bearer: [read] }, { certificate: [read] }]
      parameters:
        - $ref: "#/components/parameters/keyInQuery"
      responses:
        "200":
          description: The preferred owner comes first.
          content: { application/json: { schema: { $ref: "#/components/schemas/Owners" } } }
        default: { $ref: "#/components/responses/Error" }

  /cluster/members:
    servers: *management
    get:
      operationId: members
      summary: The members
      security: [{ bearer: [read] }, { certificate: [read] }]
      responses:
        "200":
          description: As this node sees them.
          content: { application/json: { schema: { $ref: "#/components/schemas/Members" } } }
        default: { $ref: "#/components/responses/Error" }

  /cluster/ring:
    servers: *management
    get:
      operationId: ring
      summary: The hash ring
      security: [{ bearer: [read] }, { certificate: [read] }]
      responses:
        "200":
          description: Its points, in order.
          content: { application/json: { schema: { $ref: "#/components/schemas/Ring" } } }
        default: { $ref: "#/components/responses/Error" }

  /cluster/heartbeat:
    servers: *management
    get:
      operationId: heartbeat
      summary: Failure detection counters
      security: [{ bearer: [read] }, { certificate: [read] }]
      responses:
        "200":
          description: Of this node.
          content: { application/json: { schema: { $ref: "#/components/schemas/Counters" } } }
        default: { $ref: "#/components/responses/Error" }

  /internal/merkle:
    servers: *management
    get:
      operationId: merkle
      summary: The hash of each partition held here
      security: [{ bearer: [admin] }, { certificate: [admin] }]
      parameters:
        - $ref: "#/components/parameters/cursor"
        - $ref: "#/components/parameters/limit"
      responses:
        "200":
          description: One page.
          content: { application/json: { schema: { $ref: "#/components/schemas/MerklePage" } } }
        default: { $ref: "#/components/responses/Error" }

  /internal/keys:
    servers: *management
    get:
      operationId: localKeys
      summary: The copies and tombstones held here
      security: [{ bearer: [admin] }, { certificate: [admin] }]
      parameters:
        - $ref: "#/components/parameters/cursor"
        - $ref: "#/components/parameters/limit"
      responses:
        "200":
          description: One page, with no quorum behind it.
          content: { application/json: { schema: { $ref: "#/components/schemas/LocalKeyPage" } } }
        default: { $ref: "#/components/responses/Error" }

  /evict:
    servers: *management
    post:
      operationId: evict
      summary: Evict down to the limits now
      security: [{ bearer: [admin] }, { certificate: [admin] }]
      responses:
        "200":
          description: The sweep has started.
          content: { application/json: { schema: { $ref: "#/components/schemas/Triggered" } } }
        default: { $ref: "#/components/responses/Error" }

  /trigger-expiration:
    servers: *management
    post:
      operationId: triggerExpiration
      summary: Sweep expired entries now
      security: [{ bearer: [admin] }, { certificate: [admin] }]
      responses:
        "200":
          description: The sweep has started.
          content: { application/json: { schema: { $ref: "#/components/schemas/Triggered" } } }
        default: { $ref: "#/components/responses/Error" }

  /clear:
    servers: *management
    post:
      operationId: clear
      summary: Empty the cache on every node
      security: [{ bearer: [admin] }, { certificate: [admin] }]
      responses:
        "200":
          description: The clear is acknowledged.
          content: { application/json: { schema: { $ref: "#/components/schemas/Cleared" } } }
        default: { $ref: "#/components/responses/Error" }

  /dist/drain:
    servers: *management
    post:
      operationId: drain
      summary: Move clients away from this node
      security: [{ bearer: [admin] }, { certificate: [admin] }]
      responses:
        "200":
          description: The drain has started.
          content: { application/json: { schema: { $ref: "#/components/schemas/Draining" } } }
        default: { $ref: "#/components/responses/Error" }

components:
  securitySchemes:
    bearer: { type: http, scheme: bearer }
    certificate: { type: mutualTLS }

  parameters:
    key:
      name: key
      in: path
      required: true
      description: 1 to 8,192 bytes of UTF-8, percent-encoded.
      schema: { type: string }
    keyInQuery: { name: key, in: query, required: true, schema: { type: string } }
    ttl:
      name: ttl
      in: query
      description: Such as `250ms`, `30s` or `1h30m`. Absent or `0` is the node's default.
      schema: { type: string }
    ttlMs:
      name: ttl_ms
      in: query
      description: In milliseconds, where `ttl` is absent. Any other spelling of a TTL is refused.
      schema: { type: number, minimum: 0 }
    consistency: { name: consistency, in: query, schema: { enum: [one, quorum, all] } }
    prefix: { name: prefix, in: query, schema: { type: string } }
    match: { name: match, in: query, description: A glob over the whole key., schema: { type: string } }
    cursor:
      name: cursor
      in: query
      description: The `next_cursor` of the page before, which is empty on the last page.
      schema: { type: string }
    limit:
      name: limit
      in: query
      description: Absent or 0 is 1,000. More than 10,000 is lowered to that.
      schema: { type: integer, minimum: 0 }

  responses:
    Error:
      description: The request failed.
      content: { application/json: { schema: { $ref: "#/components/schemas/Error" } } }
    Miss:
      description: The key is not in the cache.
      content: { application/json: { schema: { $ref: "#/components/schemas/Error" } } }

  schemas:
    ErrorCode:
      enum:
        - BAD_REQUEST
        - NOT_FOUND
        - UNAUTHORIZED
        - FORBIDDEN
        - TOO_LARGE
        - DRAINING
        - UNAVAILABLE
        - INTERNAL
        - OVERLOADED
        - NO_ROOM
        - DEADLINE_EXCEEDED
        - NOT_A_NUMBER
        - OVERFLOW
        - UNSUPPORTED
        - CANCELLED
        - CLOSED
    Outcome:
      description: Present when a write that failed may have taken effect all the same.
      const: unknown
    Error:
      type: object
      required: [error, code]
      properties:
        error: { type: string }
        code: { $ref: "#/components/schemas/ErrorCode" }
        outcome: { $ref: "#/components/schemas/Outcome" }
    Stored:
      type: object
      required: [key, stored, bytes, node, owners]
      properties:
        key: { type: string }
        stored: { type: boolean }
        ttl_ms: { type: integer }
        bytes: { type: integer }
        node: { type: string }
        owners: { type: array, items: { type: string } }
    Item:
      type: object
      required: [key, value, value_encoding, version, origin, last_updated, node, owners]
      properties:
        key: { type: string }
        value: { type: string, contentEncoding: base64 }
        value_encoding: { const: base64 }
        ttl_ms: { type: integer }
        expires_at: { type: string, format: date-time }
        version: { type: integer }
        origin: { type: string }
        last_updated: { type: string, format: date-time }
        node: { type: string }
        owners: { type: array, items: { type: string } }
    Deleted:
      type: object
      required: [key, deleted, node, owners]
      properties:
        key: { type: string }
        deleted: { type: boolean }
        node: { type: string }
        owners: { type: array, items: { type: string } }
    KeyList:
      type: object
      required: [keys]
      properties:
        keys: { type: array, maxItems: 10000, items: { type: string } }
    ItemList:
      type: object
      required: [items]
      properties:
        items: { type: array, maxItems: 10000, items: { $ref: "#/components/schemas/NewItem" } }
    NewItem:
      type: object
      required: [key, value]
      properties:
        key: { type: string }
        value: { type: string }
        value_encoding:
          {
            type: string,
            description: The value is text unless this is `base64`. Other binary encodings are refused.,
          }
        ttl_ms: { type: number, minimum: 0 }
    BatchGetReply:
      type: object
      required: [results, node]
      properties:
        results: { type: array, items: { $ref: "#/components/schemas/GetResult" } }
        node: { type: string }
    GetResult:
      type: object
      required: [key, found]
      properties:
        key: { type: [string, "null"] }
        found: { type: boolean }
        value: { type: string, contentEncoding: base64 }
        value_encoding: { const: base64 }
        ttl_ms: { type: integer }
        expires_at: { type: string, format: date-time }
        version: { type: integer }
        origin: { type: string }
        last_updated: { type: string, format: date-time }
        node: { type: string }
        owners: { type: array, items: { type: string } }
        error: { type: string }
        code: { $ref: "#/components/schemas/ErrorCode" }
        outcome: { $ref: "#/components/schemas/Outcome" }
    BatchPutReply:
      type: object
      required: [results, node]
      properties:
        results: { type: array, items: { $ref: "#/components/schemas/PutResult" } }
        node: { type: string }
    PutResult:
      type: object
      required: [key, stored]
      properties:
        key: { type: [string, "null"] }
        stored: { type: boolean }
        bytes: { type: integer }
        owners: { type: array, items: { type: string } }
        error: { type: string }
        code: { $ref: "#/components/schemas/ErrorCode" }
        outcome: { $ref: "#/components/schemas/Outcome" }
    BatchDeleteReply:
      type: object
      required: [results, node]
      properties:
        results: { type: array, items: { $ref: "#/components/schemas/DeleteResult" } }
        node: { type: string }
    DeleteResult:
      type: object
      required: [key, deleted]
      properties:
        key: { type: [string, "null"] }
        deleted: { type: boolean }
        owners: { type: array, items: { type: string } }
        error: { type: string }
        code: { $ref: "#/components/schemas/ErrorCode" }
        outcome: { $ref: "#/components/schemas/Outcome" }
    Owners:
      type: object
      required: [key, owners]
      properties:
        key: { type: string }
        owners: { type: array, items: { type: string } }
        node: { type: string }
    KeyPage:
      type: object
      required: [keys, next_cursor]
      properties:
        keys: { type: array, items: { type: string } }
        next_cursor: { type: string }
    Health:
      type: object
      required: [status]
      properties:
        status: { const: ok }
    Readiness:
      type: object
      required: [ready]
      properties:
        ready: { type: boolean }
        phase: { enum: [joining, ready, leaving, draining] }
        error: { type: string }
        code: { $ref: "#/components/schemas/ErrorCode" }
    Stats:
      type: object
      description: Figures of requests, latency and memory come besides these.
      additionalProperties: true
      required:
        [node, hits, misses, sets, deletes, evictions, expirations, entries, bytes, maxBytes, capacity, ready]
      properties:
        node: { type: string }
        hits: { type: integer }
        misses: { type: integer }
        sets: { type: integer }
        deletes: { type: integer }
        evictions: { type: integer }
        expirations: { type: integer }
        entries: { type: integer }
        bytes: { type: integer }
        maxBytes: { type: integer }
        capacity: { type: integer }
        ready: { type: boolean }
        phase: { enum: [joining, ready, leaving, draining] }
        waitingFor: { type: string }
        partitionsOwned: { type: integer }
        partitionsHeld: { type: integer }
        rebalancing: { type: boolean }
    Config: { type: object }
    Counters: { type: object, additionalProperties: { type: number } }
    Members:
      type: object
      required: [cluster, node, replication, virtualNodes, members]
      properties:
        cluster: { type: string }
        node: { type: string }
        replication: { type: integer }
        virtualNodes: { type: integer }
        members: { type: array, items: { $ref: "#/components/schemas/Member" } }
    Member:
      type: object
      required: [id, address, peerAddress, zone, state, phase, incarnation]
      properties:
        id: { type: string }
        address: { type: string }
        peerAddress: { type: string }
        zone: { type: string }
        state: { enum: [alive, suspect, dead, left] }
        phase: { enum: [joining, ready, leaving, draining] }
        incarnation: { type: integer }
    Ring:
      type: object
      required: [count, vnodes]
      properties:
        count: { type: integer }
        vnodes: { type: array, items: { $ref: "#/components/schemas/RingPoint" } }
    RingPoint:
      type: object
      required: [hash, owner]
      properties:
        hash: { type: integer }
        owner: { type: string }
    MerklePage:
      type: object
      required: [partitions, next_cursor]
      properties:
        partitions: { type: array, items: { $ref: "#/components/schemas/PartitionHash" } }
        next_cursor: { type: string }
    PartitionHash:
      type: object
      required: [partition, hash]
      properties:
        partition: { type: integer }
        hash: { type: string }
    LocalKeyPage:
      type: object
      required: [keys, next_cursor]
      properties:
        keys: { type: array, items: { $ref: "#/components/schemas/LocalKey" } }
        next_cursor: { type: string }
    LocalKey:
      type: object
      required: [key, partition, version, deleted]
      properties:
        key: { type: string }
        partition: { type: integer }
        version: { type: integer }
        deleted: { type: boolean }
    Triggered:
      type: object
      required: [triggered]
      properties:
        triggered: { type: boolean }
    Cleared:
      type: object
      required: [cleared]
      properties:
        cleared: { type: boolean }
    Draining:
      type: object
      required: [draining]
      properties:
        draining: { type: boolean }
