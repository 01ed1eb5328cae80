{{- $config := include "sentinel.config" . | fromJson -}}
apiVersion: v1
kind: Service
metadata:
  name: {{ include "sentinel.name" . }}
  namespace: {{ .Release.Namespace | quote }}
  labels: {{- include "sentinel.labels" . | nindent 4 }}
  annotations: {{ toJson .Values.service.annotations }}
spec:
  type: {{ .Values.service.type }}
  {{- range $key := list "externalTrafficPolicy" "loadBalancerSourceRanges" }}
  {{- with get $.Values.service $key }}
  {{ $key }}: {{ toJson . }}
  {{- end }}
  {{- end }}
  selector: {{- include "sentinel.selector" . | nindent 4 }}
  ports:
    - name: calls
      port: {{ .Values.service.port | default ($config.tls | ternary 443 80) }}
      targetPort: calls
      {{- if $config.tls }}
      appProtocol: https
      {{- else if $config.grpc }}
      appProtocol: kubernetes.io/h2c
      {{- end }}
