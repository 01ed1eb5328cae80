{{- range .Values.networkPolicy.agents }}
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: {{ include "sentinel.name" $ }}-to-{{ .name }}
  namespace: {{ .namespace | default $.Release.Namespace | quote }}
  labels: {{- include "sentinel.labels" $ | nindent 4 }}
spec:
  podSelector:
    matchLabels: {{- toYaml .podLabels | nindent 6 }}
  policyTypes: [Ingress]
  ingress:
    - from:
        {{- /* One peer, so both selectors must match. */}}
        - namespaceSelector:
            matchLabels:
              kubernetes.io/metadata.name: {{ $.Release.Namespace | quote }}
          podSelector:
            matchLabels: {{- include "sentinel.selector" $ | nindent 14 }}
{{- end }}
