{{- $name := include "hypercache.name" . }}
# SIGTERM only drains a pod, which keeps its place in the ring. Deleting two would cost a quorum.
apiVersion: batch/v1
kind: Job
metadata:
  name: {{ $name }}-scale-down
  labels: {{- include "hypercache.labels" . | nindent 4 }}
  annotations:
    helm.sh/hook: pre-upgrade,pre-rollback
    helm.sh/hook-delete-policy: before-hook-creation,hook-succeeded
spec:
  backoffLimit: 2
  activeDeadlineSeconds: {{ .Values.scaleDownSeconds }}
  template:
    metadata:
      labels: {{- include "hypercache.labels" . | nindent 8 }}
    spec:
      {{- include "hypercache.pod" . | nindent 6 }}
      restartPolicy: Never
      containers:
        - name: scale-down
          {{- include "hypercache.container" . | nindent 10 }}
          command:
            - node
            - --input-type=module
            - --eval
            - |
              {{- .Files.Get "files/scale-down.mjs" | nindent 14 }}
          env:
            - { name: STATEFUL_SET, value: {{ quote $name }} }
            - { name: REPLICAS, value: {{ quote .Values.replicas }} }
            - { name: PEER_DOMAIN, value: {{ include "hypercache.peerDomain" . | quote }} }
            - { name: HYPERCACHE_TOKEN_FILE, value: /run/hypercache/auth/token }
            {{- if .Values.tls.existingSecret }}
            - { name: HYPERCACHE_TLS_CA, value: /run/hypercache/tls/ca.crt }
            {{- end }}
          resources:
            requests: { cpu: 100m, memory: 256Mi }
            limits: { memory: 256Mi }
          volumeMounts: {{- include "hypercache.secretMounts" . | nindent 12 }}
      volumes: {{- include "hypercache.secretVolumes" . | nindent 8 }}
