{{- if .Values.serviceMonitor.enabled -}}
{{- /* The metrics have a Service of their own, so that a LoadBalancer never publishes them. */ -}}
apiVersion: v1
kind: Service
metadata:
  name: {{ include "sentinel.name" . }}-metrics
  namespace: {{ .Release.Namespace | quote }}
  labels: {{- include "sentinel.labels" . | nindent 4 }}
    app.kubernetes.io/component: metrics
spec:
  clusterIP: None
  selector: {{- include "sentinel.selector" . | nindent 4 }}
  ports:
    - { name: metrics, port: {{ (include "sentinel.config" . | fromJson).metricsPort }}, targetPort: metrics }
---
apiVersion: monitoring.coreos.com/v1
kind: ServiceMonitor
metadata:
  name: {{ include "sentinel.name" . }}
  namespace: {{ .Release.Namespace | quote }}
  labels: {{- merge (include "sentinel.labels" . | fromYaml) .Values.serviceMonitor.labels | toYaml | nindent 4 }}
spec:
  jobLabel: app.kubernetes.io/name # the shipped alerts expect the job "sentinel"
  selector:
    matchLabels: {{- include "sentinel.selector" . | nindent 6 }}
      app.kubernetes.io/component: metrics
  endpoints:
    - { port: metrics, interval: {{ .Values.serviceMonitor.interval }} }
{{- end }}
