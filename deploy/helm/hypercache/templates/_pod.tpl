{{/* What the nodes and the scale-down hook share. */}}
{{- define "hypercache.pod" -}}
serviceAccountName: {{ include "hypercache.name" . }}
automountServiceAccountToken: false
enableServiceLinks: false
securityContext:
  runAsNonRoot: true
  runAsUser: 1000
  runAsGroup: 1000
  fsGroup: 1000
  seccompProfile: { type: RuntimeDefault }
{{- range $field, $value := dict "imagePullSecrets" .Values.image.pullSecrets "nodeSelector" .Values.nodeSelector "tolerations" .Values.tolerations "priorityClassName" .Values.priorityClassName }}
{{- if $value }}
{{ $field }}: {{ toJson $value }}
{{- end }}
{{- end }}
{{- end -}}

{{- define "hypercache.container" -}}
image: {{ printf "%s:%v" .Values.image.repository (.Values.image.tag | default .Chart.AppVersion) | quote }}
imagePullPolicy: {{ .Values.image.pullPolicy }}
securityContext:
  allowPrivilegeEscalation: false
  readOnlyRootFilesystem: true
  capabilities: { drop: [ALL] }
{{- end -}}

{{- define "hypercache.secretVolumes" -}}
- name: token
  secret:
    secretName: {{ include "hypercache.tokenSecret" . | quote }}
    items: [{ key: {{ include "hypercache.tokenKey" . | quote }}, path: token }]
    defaultMode: 0440
{{- with .Values.tls.existingSecret }}
- name: tls
  secret: { secretName: {{ quote . }}, defaultMode: 0440 }
{{- end }}
{{- end -}}

{{- define "hypercache.secretMounts" -}}
- { name: token, mountPath: /run/hypercache/auth, readOnly: true }
{{- if .Values.tls.existingSecret }}
- { name: tls, mountPath: /run/hypercache/tls, readOnly: true }
{{- end }}
{{- end -}}
