apiVersion: v1
kind: Service
metadata:
  name: {{ include "sentinel.name" . }}
  namespace: {{ .Release.Namespace | quote }}
  labels: {{- include "sentinel.labels" . | nindent 4 }}
  annotations: {{ toJson .Values.service.annotations }}
spec:
  type: {{ .Values.service.type }}
  selector: {{- include "sentinel.selector" . | nindent 4 }}
  ports:
    - { name: calls, port: {{ .Values.service.port }}, targetPort: calls }
