image:
  repository: "" # required: where you pushed the image
  tag: "" # by default the chart's appVersion; may end in @sha256:...
  pullPolicy: IfNotPresent
imagePullSecrets: []

# Required: the text of sentinel.yaml, from `--set-file config=sentinel.yaml` or after `config: |`.
# The chart changes nothing in it, and takes ports, TLS, directories and the drain's length from it.
config: ""

# More files to put beside sentinel.yaml, by name: a bundle's public key, or an authority's certificate.
files: {}

# The names of Secrets that exist already. The configuration reads one with ${file:secrets/NAME/KEY}.
secrets: []

# The policy folder, which is mounted at security.policy_dir. Set one of the two, or neither if policy comes from bundles.
policy:
  configMap: "" # the name of a ConfigMap that exists already
  files: {} # or the files themselves, by name

# More than one needs storage.url and storage.redis_url in the configuration.
replicaCount: 1

# The volume for storage.dir. A gateway with both PostgreSQL and Redis gets an emptyDir instead.
persistence:
  enabled: true # without it, task owners, API keys and blocks are lost with the pod
  size: 4Gi
  storageClass: ""
  existingClaim: ""

# Allow twice listen.max_buffered, plus what the policy takes. The gateway obeys the memory limit.
resources:
  requests: { cpu: 250m, memory: 256Mi }
  limits: { memory: 640Mi }

service:
  type: ClusterIP
  port: 0 # by default 80, or 443 with listen.tls
  externalTrafficPolicy: "" # Local keeps the callers' addresses behind a LoadBalancer
  loadBalancerSourceRanges: []
  annotations: {}

# Needs listen.trusted_proxies in the configuration.
ingress:
  enabled: false
  className: ""
  host: ""
  tlsSecret: ""
  annotations: {}

podDisruptionBudget:
  enabled: false
  maxUnavailable: 1

# Needs the Prometheus Operator, and telemetry.prometheus.listen in the configuration.
serviceMonitor:
  enabled: false
  interval: 30s
  labels: {}

# Each entry becomes a NetworkPolicy that lets only the gateway reach the pods with these labels.
networkPolicy:
  agents: []
  # - name: billing
  #   namespace: agents # by default the release's
  #   podLabels: { app: billing }

serviceAccountName: ""
automountServiceAccountToken: false # true if the gateway checks the cluster's own tokens

podSecurityContext:
  runAsNonRoot: true
  runAsUser: 65532
  runAsGroup: 65532
  fsGroup: 65532
  fsGroupChangePolicy: OnRootMismatch
  seccompProfile: { type: RuntimeDefault }

# These go into the pod as they are.
env: []
extraVolumes: []
extraVolumeMounts: []
podAnnotations: {}
podLabels: {}
priorityClassName: ""
nodeSelector: {}
tolerations: []
affinity: {}
topologySpreadConstraints: []
