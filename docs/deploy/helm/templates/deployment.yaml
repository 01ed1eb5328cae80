{{- $config := include "sentinel.config" . | fromJson -}}
{{- $name := include "sentinel.name" . -}}
{{- $scheme := $config.tls | ternary "HTTPS" "HTTP" -}}
{{- $hasPolicy := or .Values.policy.configMap .Values.policy.files -}}
apiVersion: apps/v1
kind: Deployment
metadata:
  name: {{ include "sentinel.name" . }}
  namespace: {{ .Release.Namespace | quote }}
  labels: {{- include "sentinel.labels" . | nindent 4 }}
spec:
  replicas: {{ .Values.replicaCount }}
  strategy:
    {{- if $config.shared }}
    type: RollingUpdate
    rollingUpdate: { maxSurge: 1, maxUnavailable: 0 }
    {{- else }}
    type: Recreate # two gateways must never share a data directory
    {{- end }}
  selector:
    matchLabels: {{- include "sentinel.selector" . | nindent 6 }}
  template:
    metadata:
      labels: {{- merge (include "sentinel.labels" . | fromYaml) .Values.podLabels | toYaml | nindent 8 }}
      {{- /* The gateway reloads every other key by itself. */}}
      annotations: {{- merge (dict "checksum/restart-keys" $config.restartChecksum) .Values.podAnnotations | toYaml | nindent 8 }}
    spec:
      {{- /* After the drain, the gateway has ten seconds to write its last records. */}}
      terminationGracePeriodSeconds: {{ add $config.drainSeconds 10 }}
      automountServiceAccountToken: {{ .Values.automountServiceAccountToken }}
      enableServiceLinks: false
      securityContext: {{- toYaml .Values.podSecurityContext | nindent 8 }}
      {{- range $key := list "serviceAccountName" "priorityClassName" "imagePullSecrets" "nodeSelector" "tolerations" "affinity" "topologySpreadConstraints" }}
      {{- with get $.Values $key }}
      {{ $key }}: {{ toJson . }}
      {{- end }}
      {{- end }}
      containers:
        - name: sentinel
          image: {{ printf "%s:%s" (required "image.repository is required: say where you pushed the image" .Values.image.repository) (.Values.image.tag | default .Chart.AppVersion | replace "+" "_") | quote }}
          imagePullPolicy: {{ .Values.image.pullPolicy }}
          args: [serve, --config, /etc/sentinel/sentinel.yaml]
          env:
            - name: TMPDIR # nothing else is writable
              value: {{ $config.dataDir | quote }}
            {{- with .Values.env }}
            {{- toYaml . | nindent 12 }}
            {{- end }}
          ports:
            - { name: calls, containerPort: {{ $config.port }} }
            {{- with $config.metricsPort }}
            - { name: metrics, containerPort: {{ . }} }
            {{- end }}
          startupProbe:
            httpGet: { path: /healthz, port: calls, scheme: {{ $scheme }} }
            periodSeconds: 2
            failureThreshold: 150
          livenessProbe:
            httpGet: { path: /healthz, port: calls, scheme: {{ $scheme }} }
            timeoutSeconds: 5
            failureThreshold: 6
          readinessProbe:
            httpGet: { path: /readyz, port: calls, scheme: {{ $scheme }} }
            periodSeconds: 2
            timeoutSeconds: 2
          resources: {{- toYaml .Values.resources | nindent 12 }}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          {{- /* No mount has a subPath, since Kubernetes never updates those. */}}
          volumeMounts:
            - { name: config, mountPath: /etc/sentinel, readOnly: true }
            - { name: data, mountPath: {{ $config.dataDir | quote }} }
            {{- if $hasPolicy }}
            - { name: policy, mountPath: {{ $config.policyDir | quote }}, readOnly: true }
            {{- end }}
            {{- range $i, $secret := .Values.secrets }}
            - { name: secret-{{ $i }}, mountPath: "/etc/sentinel/secrets/{{ $secret }}", readOnly: true }
            {{- end }}
            {{- with .Values.extraVolumeMounts }}
            {{- toYaml . | nindent 12 }}
            {{- end }}
      volumes:
        - name: config
          configMap: { name: {{ $name }} }
        - name: data
          {{- if and .Values.persistence.enabled (not $config.shared) }}
          persistentVolumeClaim: { claimName: {{ .Values.persistence.existingClaim | default $name | quote }} }
          {{- else }}
          emptyDir: {}
          {{- end }}
        {{- if $hasPolicy }}
        - name: policy
          configMap: { name: {{ .Values.policy.configMap | default (printf "%s-policy" $name) | quote }} }
        {{- end }}
        {{- range $i, $secret := .Values.secrets }}
        - name: secret-{{ $i }}
          secret: { secretName: {{ $secret | quote }}, defaultMode: 0440 }
        {{- end }}
        {{- with .Values.extraVolumes }}
        {{- toYaml . | nindent 8 }}
        {{- end }}
