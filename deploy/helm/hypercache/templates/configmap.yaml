{{- $name := include "hypercache.name" . }}
{{- $seeds := list }}
{{- range until (int .Values.replicas) }}
  {{- $seeds = append $seeds (printf "%s-%d.%s:7946" $name . (include "hypercache.peerDomain" $)) }}
{{- end }}
apiVersion: v1
kind: ConfigMap
metadata:
  name: {{ $name }}
  labels: {{- include "hypercache.labels" . | nindent 4 }}
data:
  settings.json: |
    {{- set (include "hypercache.settings" . | fromJson) "seeds" $seeds | toPrettyJson | nindent 4 }}
