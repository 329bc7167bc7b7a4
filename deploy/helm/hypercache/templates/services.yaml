{{- $name := include "hypercache.name" . }}
apiVersion: v1
kind: Service
metadata:
  name: {{ $name }}
  labels: {{- include "hypercache.labels" . | nindent 4 }}
  annotations: {{ toJson .Values.service.annotations }}
spec:
  type: {{ .Values.service.type }}
  selector: {{- include "hypercache.selector" . | nindent 4 }}
  ports:
    - { name: grpc, port: 50051, targetPort: grpc }
    - { name: rest, port: 8080, targetPort: rest }
---
# Pods find each other here, which they must do in order to become ready.
apiVersion: v1
kind: Service
metadata:
  name: {{ $name }}-peers
  labels: {{- include "hypercache.labels" . | nindent 4 }}
spec:
  clusterIP: None
  publishNotReadyAddresses: true
  selector: {{- include "hypercache.selector" . | nindent 4 }}
  ports:
    - { name: peer, port: 7946, targetPort: peer }
---
# A node's metrics are most wanted while it is not ready.
apiVersion: v1
kind: Service
metadata:
  name: {{ $name }}-management
  labels: {{- include "hypercache.labels" . | nindent 4 }}
spec:
  publishNotReadyAddresses: true
  sessionAffinity: ClientIP
  selector: {{- include "hypercache.selector" . | nindent 4 }}
  ports:
    - { name: management, port: 8081, targetPort: management }
