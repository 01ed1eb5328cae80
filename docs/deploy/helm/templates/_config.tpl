{{/*
sentinel.config reads what the pod depends on from sentinel.yaml, as JSON, and rejects what cannot work in a pod.
The file itself is mounted as it was written, since Helm's YAML would turn a team named 007 or NO into something else.
*/}}
{{- define "sentinel.config" -}}
{{- $text := required "config is required: add --set-file config=sentinel.yaml" .Values.config -}}
{{- /* Helm cannot parse ${...} inside { }, so each reference becomes a word of its own. */ -}}
{{- $references := dict -}}
{{- range regexFindAll `\$\{[^}\n]*\}` $text -1 -}}
  {{- $word := printf "FROM-A-VARIABLE-%s" (sha1sum .) -}}
  {{- $_ := set $references $word . -}}
  {{- $text = replace . $word $text -}}
{{- end -}}
{{- $file := fromYaml $text -}}
{{- with $file.Error -}}
  {{- fail (printf "config is not YAML that Helm can read: %s" .) -}}
{{- end -}}
{{- $listen := $file.listen | default dict -}}
{{- $storage := $file.storage | default dict -}}
{{- $port := $listen.port | default 8080 | toString -}}
{{- $delay := $listen.shutdown_delay | toString -}}
{{- $timeout := $listen.shutdown_timeout | default "30s" | toString -}}
{{- $metrics := (($file.telemetry).prometheus).listen | default "" | toString -}}
{{- $dataDir := $storage.dir | default ".sentinel" | toString -}}
{{- $policyDir := ($file.security).policy_dir | default "" | toString -}}
{{- $audit := ($file.logging).audit | default dict -}}
{{- $shared := and $storage.url $storage.redis_url | empty | not -}}

{{- range $key, $value := dict "listen.port" $port "listen.shutdown_delay" $delay "listen.shutdown_timeout" $timeout "telemetry.prometheus.listen" $metrics "storage.dir" $dataDir "security.policy_dir" $policyDir -}}
  {{- if contains "FROM-A-VARIABLE" $value -}}
    {{- fail (printf "the chart builds the pod from %s: write its value in config, without ${...}" $key) -}}
  {{- end -}}
{{- end -}}
{{- if not (has $listen.host (list "0.0.0.0" "::" "[::]")) -}}
  {{- fail "set listen.host to 0.0.0.0 in config, or neither probes nor callers can reach the pod" -}}
{{- end -}}
{{- if kindIs "invalid" $listen.shutdown_delay -}}
  {{- fail "set listen.shutdown_delay in config (5s suits most clusters), or calls are lost whenever a pod stops" -}}
{{- end -}}
{{- range $key, $value := dict "listen.shutdown_delay" $delay "listen.shutdown_timeout" $timeout -}}
  {{- if not (regexMatch `^(0|([\d.]+(ms|s|m|h))+)$` (nospace $value)) -}}
    {{- fail (printf "write %s in config with the unit ms, s, m or h, such as 5s" $key) -}}
  {{- end -}}
{{- end -}}
{{- if and (gt (int .Values.replicaCount) 1) (not $shared) -}}
  {{- fail "several replicas need PostgreSQL and Redis: set storage.url and storage.redis_url in config, or replicaCount to 1" -}}
{{- end -}}
{{- if and .Values.policy.configMap .Values.policy.files -}}
  {{- fail "set policy.configMap or policy.files, and not both" -}}
{{- end -}}
{{- if and (or .Values.policy.configMap .Values.policy.files) (not $policyDir) -}}
  {{- fail "set security.policy_dir to policy in config, or the gateway would not read your policy" -}}
{{- end -}}
{{- if and $policyDir (not (or .Values.policy.configMap .Values.policy.files .Values.extraVolumeMounts)) -}}
  {{- fail "config has a security.policy_dir: supply its files with policy.configMap or policy.files" -}}
{{- end -}}
{{- if and .Values.serviceMonitor.enabled (not (regexMatch `^(0\.0\.0\.0|\[::\]):` $metrics)) -}}
  {{- fail "serviceMonitor needs telemetry.prometheus.listen: 0.0.0.0:9464 in config" -}}
{{- end -}}
{{- if and .Values.ingress.enabled (not (hasKey $listen "trusted_proxies")) -}}
  {{- fail "set listen.trusted_proxies in config to the Ingress controller's addresses, or rules and limits take every caller for the controller" -}}
{{- end -}}
{{- $auditOutput := $audit.output | default "stdout" | toString -}}
{{- $auditInData := hasPrefix (printf "%s/" (include "sentinel.path" $dataDir)) (include "sentinel.path" $auditOutput) -}}
{{- if not (or (eq $auditOutput "stdout") $auditInData (hasPrefix "/dev/" $auditOutput) (contains "FROM-A-VARIABLE" $auditOutput) .Values.extraVolumeMounts) -}}
  {{- fail "the pod cannot write logging.audit.output: set it to stdout, or to a file in storage.dir or in one of extraVolumeMounts" -}}
{{- end -}}
{{- include "sentinel.checkSecrets" (dict "json" (toJson $file) "references" $references "values" .Values) -}}

{{- $seconds := add (include "sentinel.seconds" $delay) (include "sentinel.seconds" $timeout) -}}
{{- $needRestart := list $port $listen.host $listen.max_connections $listen.grpc ($file.mcp).enabled ($file.mcp).port $file.storage $audit.output $audit.signing_key $file.telemetry -}}
{{- dict
  "port" (int $port)
  "tls" (($listen.tls).cert_file | empty | not)
  "grpc" (eq (toString $listen.grpc) "true")
  "metricsPort" (regexFind `\d+$` $metrics | int)
  "dataDir" (include "sentinel.path" $dataDir)
  "policyDir" (include "sentinel.path" $policyDir)
  "shared" $shared
  "drainSeconds" $seconds
  "restartChecksum" (toJson $needRestart | sha256sum)
  | toJson -}}
{{- end -}}

{{/* Each file below secrets/ that the configuration needs must be mounted. The JSON has none of its comments. */}}
{{- define "sentinel.checkSecrets" -}}
{{- $paths := regexFindAll `_(file|key)":"[^"]+` .json -1 -}}
{{- range $word, $reference := .references -}}
  {{- if and (contains $word $.json) (hasPrefix "${file:" $reference) (not (contains ":-" $reference)) -}}
    {{- $paths = append $paths $reference -}}
  {{- end -}}
{{- end -}}
{{- $otherMounts := toJson .values.extraVolumeMounts -}}
{{- range $paths -}}
  {{- $path := include "sentinel.path" (regexReplaceAll `^(_\w+":"|\$\{file:)` . "") -}}
  {{- $dir := regexFind `^/etc/sentinel/secrets/[^/]+/` $path | trimSuffix "/" -}}
  {{- if and $dir (not (or (has (base $dir) $.values.secrets) (contains $dir $otherMounts) (regexMatch `"/etc/sentinel/secrets/?"` $otherMounts))) -}}
    {{- fail (printf "config reads a file of the Secret %s: add that name to secrets" (base $dir)) -}}
  {{- end -}}
{{- end -}}
{{- end -}}

{{/* A relative path starts at the directory of sentinel.yaml. */}}
{{- define "sentinel.path" -}}
{{- isAbs . | ternary . (printf "/etc/sentinel/%s" .) | clean -}}
{{- end -}}

{{/* A duration in whole seconds. Helm can parse one only by adding it to a date. */}}
{{- define "sentinel.seconds" -}}
{{- $start := toDate "2006" "2000" -}}
{{- sub (mustDateModify (nospace .) $start | unixEpoch) (unixEpoch $start) -}}
{{- end -}}
