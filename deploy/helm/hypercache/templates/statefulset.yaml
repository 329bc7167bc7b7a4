{{- $name := include "hypercache.name" . }}
{{- $scheme := ternary "HTTP" "HTTPS" (empty .Values.tls.existingSecret) }}
{{- $apart := dict "topologyKey" .Values.antiAffinity.topologyKey "labelSelector" (dict "matchLabels" (include "hypercache.selector" . | fromYaml)) }}
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: {{ $name }}
  labels: {{- include "hypercache.labels" . | nindent 4 }}
spec:
  replicas: {{ .Values.replicas }}
  serviceName: {{ $name }}-peers
  # No pod is ready until a majority runs, so they cannot wait for each other. Updates still go one by one.
  podManagementPolicy: Parallel
  updateStrategy: { type: RollingUpdate }
  minReadySeconds: 5
  selector:
    matchLabels: {{- include "hypercache.selector" . | nindent 6 }}
  # Nothing below depends on the number of replicas, so that scaling restarts no pod.
  template:
    metadata:
      labels: {{- include "hypercache.selector" . | nindent 8 }}
      annotations: {{ merge (dict "checksum/settings" (include "hypercache.settings" . | sha256sum)) .Values.podAnnotations | toJson }}
    spec:
      {{- include "hypercache.pod" . | nindent 6 }}
      # This includes the preStop hook. After it, a drain and the closing of the listeners take 30 s at most.
      terminationGracePeriodSeconds: 45
      affinity:
        podAntiAffinity:
          {{- if eq .Values.antiAffinity.mode "required" }}
          requiredDuringSchedulingIgnoredDuringExecution: [{{ toJson $apart }}]
          {{- else }}
          preferredDuringSchedulingIgnoredDuringExecution: [{ weight: 100, podAffinityTerm: {{ toJson $apart }} }]
          {{- end }}
      containers:
        - name: hypercache
          {{- include "hypercache.container" . | nindent 10 }}
          args: [serve, --config, /run/hypercache/config/settings.json]
          env:
            - name: HYPERCACHE_NODE_ID
              valueFrom: { fieldRef: { fieldPath: metadata.name } }
            - name: HYPERCACHE_ADVERTISE_HOST
              {{- if .Values.tls.existingSecret }}
              value: $(HYPERCACHE_NODE_ID).{{ include "hypercache.peerDomain" . }}
              {{- else }}
              # Unlike its name, a new pod's address is not held back by DNS caches.
              valueFrom: { fieldRef: { fieldPath: status.podIP } }
              {{- end }}
            {{- with .Values.env }}
            {{- toYaml . | nindent 12 }}
            {{- end }}
          ports:
            - { name: grpc, containerPort: 50051 }
            - { name: peer, containerPort: 7946 }
            - { name: rest, containerPort: 8080 }
            - { name: management, containerPort: 8081 }
          # A pod leaves its Services while it is being stopped, not before, and a drain can be over in under a
          # second. The hook's own sleep action would need Kubernetes 1.30.
          lifecycle:
            preStop: { exec: { command: [sleep, "5"] } }
          # Only readiness depends on other pods. A restart would empty a node that is waiting for them.
          startupProbe:
            httpGet: { path: /health, port: management, scheme: {{ $scheme }} }
            periodSeconds: 1
            failureThreshold: 60
          livenessProbe:
            httpGet: { path: /health, port: management, scheme: {{ $scheme }} }
            timeoutSeconds: 5
            failureThreshold: 6
          readinessProbe:
            httpGet: { path: /ready, port: management, scheme: {{ $scheme }} }
            periodSeconds: 2
            timeoutSeconds: 2
            failureThreshold: 2
          resources:
            requests: { cpu: {{ quote .Values.cpu }}, memory: {{ .Values.memory }} }
            limits: { memory: {{ .Values.memory }} }
          volumeMounts:
            - { name: config, mountPath: /run/hypercache/config, readOnly: true }
            {{- include "hypercache.secretMounts" . | nindent 12 }}
      volumes:
        - { name: config, configMap: { name: {{ $name }} } }
        {{- include "hypercache.secretVolumes" . | nindent 8 }}
