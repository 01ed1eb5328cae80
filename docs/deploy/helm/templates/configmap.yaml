{{- if hasKey .Values.files "sentinel.yaml" }}
  {{- fail "files cannot hold sentinel.yaml: give it as config" }}
{{- end -}}
apiVersion: v1
kind: ConfigMap
metadata:
  name: {{ include "sentinel.name" . }}
  namespace: {{ .Release.Namespace | quote }}
  labels: {{- include "sentinel.labels" . | nindent 4 }}
data: {{- merge (dict "sentinel.yaml" .Values.config) .Values.files | toYaml | nindent 2 }}
{{- if .Values.policy.files }}
---
apiVersion: v1
kind: ConfigMap
metadata:
  name: {{ include "sentinel.name" . }}-policy
  namespace: {{ .Release.Namespace | quote }}
  labels: {{- include "sentinel.labels" . | nindent 4 }}
data: {{- toYaml .Values.policy.files | nindent 2 }}
{{- end }}
