{{- if and .Values.auth.token .Values.auth.existingSecret }}
  {{- fail "give auth.token or auth.existingSecret, not both" }}
{{- end }}
{{- if not .Values.auth.existingSecret }}
{{- $name := include "hypercache.name" . }}
{{- $installed := lookup "v1" "Secret" .Release.Namespace $name | dig "data" "token" "" | b64dec }}
apiVersion: v1
kind: Secret
metadata:
  name: {{ $name }}
  labels: {{- include "hypercache.labels" . | nindent 4 }}
data:
  token: {{ .Values.auth.token | default $installed | default (randAlphaNum 40) | b64enc | quote }}
{{- end }}
