{{/* The name of every object, with room for a suffix. */}}
{{- define "sentinel.name" -}}
{{- contains "sentinel" .Release.Name | ternary .Release.Name (printf "%s-sentinel" .Release.Name) | trunc 55 | trimSuffix "-" -}}
{{- end -}}

{{- define "sentinel.selector" -}}
app.kubernetes.io/name: sentinel
app.kubernetes.io/instance: {{ .Release.Name | quote }}
{{- end -}}

{{- define "sentinel.labels" -}}
{{ include "sentinel.selector" . }}
app.kubernetes.io/version: {{ .Chart.AppVersion | replace "+" "_" | trunc 63 | quote }}
app.kubernetes.io/managed-by: {{ .Release.Service }}
{{- end -}}
