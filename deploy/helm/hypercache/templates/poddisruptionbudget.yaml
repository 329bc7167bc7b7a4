# Any two pods share some partition, and with three copies two are its quorum.
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: {{ include "hypercache.name" . }}
  labels: {{- include "hypercache.labels" . | nindent 4 }}
spec:
  maxUnavailable: 1
  selector:
    matchLabels: {{- include "hypercache.selector" . | nindent 6 }}
