{{/*
512 MiB are what the process may need under overload with max-in-flight-bytes at 64MiB. A fifth of the
rest is for what max-bytes does not count, which grows with the number of entries.
*/}}
{{- define "hypercache.maxBytes" -}}
{{- $number := .Values.memory | trimSuffix "Mi" | trimSuffix "Gi" | float64 -}}
{{- $mib := mulf $number (ternary 1024 1 (hasSuffix "Gi" .Values.memory)) -}}
{{- if lt $mib 1024.0 }}{{ fail (printf "memory: %s is too little; a node needs 1Gi" .Values.memory) }}{{ end -}}
{{ mulf (subf $mib 512) 0.8 | int }}MiB
{{- end -}}

{{/* Every setting but the seeds. Pods restart when these change. */}}
{{- define "hypercache.settings" -}}
{{- $fixed := dict
  "replication" .Values.replication
  "grpc-addr" ":50051" "dist-addr" ":7946" "api-addr" ":8080" "mgmt-addr" ":8081"
  "auth-token-file" "/run/hypercache/auth/token"
  "stay-after-leave" true -}}
{{- $defaults := dict
  "cluster" (include "hypercache.name" .)
  "max-bytes" (include "hypercache.maxBytes" .)
  "max-in-flight-bytes" "64MiB" -}}
{{- if .Values.tls.existingSecret -}}
  {{- range $setting, $file := dict "tls-cert" "tls.crt" "tls-key" "tls.key" "tls-ca" "ca.crt" -}}
    {{- $_ := set $fixed $setting (printf "/run/hypercache/tls/%s" $file) -}}
  {{- end -}}
  {{/* The same authority may sign for every server in the Kubernetes cluster. */}}
  {{- $_ := set $defaults "peer-names" (printf "*.%s" (include "hypercache.peerDomain" .)) -}}
{{- end -}}
{{- range $setting, $value := .Values.settings -}}
  {{- if or (hasKey $fixed $setting) (has $setting (list "seeds" "node-id" "advertise-host")) -}}
    {{- fail (printf "settings.%s: the chart sets this itself" $setting) -}}
  {{- end -}}
  {{- $_ := set $defaults $setting $value -}}
{{- end -}}
{{ toJson (merge $fixed $defaults) }}
{{- end -}}
