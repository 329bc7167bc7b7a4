# Lowering it makes the surplus pods leave, one at a time, before they are deleted.
replicas: 5
# Copies of each key. A running cluster cannot change it.
replication: 3

image:
  # Build it from deploy/Dockerfile, and push it where the cluster can pull it.
  repository: hypercache
  # Empty is the chart's appVersion.
  tag: ""
  pullPolicy: IfNotPresent
  pullSecrets: []

# Each pod's request and limit, in Mi or Gi, and at least 1Gi. max-bytes follows from it.
memory: 2Gi
# A request only. A node that is throttled answers its peers late.
cpu: "1"

# With neither, a token is generated at the first install and kept through upgrades.
auth:
  token: ""
  # A Secret of yours, with one token to a line under existingSecretKey.
  existingSecret: ""
  existingSecretKey: token

tls:
  # A Secret with tls.crt, tls.key and ca.crt, which turns TLS on for every port. The certificate must
  # name *.NAME-peers.NAMESPACE.svc.CLUSTER_DOMAIN, and the Services that clients dial.
  existingSecret: ""

# Any other setting, by its name: { eviction: lru, default-ttl: 1h }
settings: {}
# More variables, such as OTEL_EXPORTER_OTLP_ENDPOINT, in the form of a container's env.
env: []

# Whether pods should (preferred) or must (required) differ in topologyKey.
antiAffinity:
  mode: preferred
  topologyKey: kubernetes.io/hostname

service:
  type: ClusterIP
  annotations: {}

serviceAccount:
  annotations: {}

# How long all surplus pods together may take to leave. Give helm a longer --timeout.
scaleDownSeconds: 280

clusterDomain: cluster.local
podAnnotations: {}
nodeSelector: {}
tolerations: []
priorityClassName: ""
