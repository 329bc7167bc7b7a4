{{/* Short enough for "-management" and for the StatefulSet's revision label. */}}
{{- define "hypercache.name" -}}
{{- ternary .Release.Name (printf "%s-hypercache" .Release.Name) (contains "hypercache" .Release.Name) | trunc 50 | trimSuffix "-" -}}
{{- end -}}

{{- define "hypercache.peerDomain" -}}
{{ include "hypercache.name" . }}-peers.{{ .Release.Namespace }}.svc.{{ .Values.clusterDomain }}
{{- end -}}

{{- define "hypercache.tokenSecret" -}}
{{ .Values.auth.existingSecret | default (include "hypercache.name" .) }}
{{- end -}}

{{- define "hypercache.tokenKey" -}}
{{ ternary "token" .Values.auth.existingSecretKey (empty .Values.auth.existingSecret) }}
{{- end -}}

{{- define "hypercache.labels" -}}
app.kubernetes.io/name: hypercache
app.kubernetes.io/instance: {{ .Release.Name | quote }}
app.kubernetes.io/version: {{ .Chart.AppVersion | quote }}
app.kubernetes.io/managed-by: {{ .Release.Service }}
{{- end -}}

{{- define "hypercache.selector" -}}
app.kubernetes.io/name: hypercache
app.kubernetes.io/instance: {{ .Release.Name | quote }}
app.kubernetes.io/component: node
{{- end -}}
