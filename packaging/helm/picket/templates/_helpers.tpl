{{/* Short enough for the suffixes, and for the revision label of a StatefulSet's pods. */}}
{{- define "picket.name" -}}
{{ ternary .Release.Name (printf "%s-picket" .Release.Name) (contains "picket" .Release.Name) | trunc 50 | trimSuffix "-" }}
{{- end }}

{{- define "picket.domain" -}}
{{ .Release.Namespace }}.svc.{{ .Values.clusterDomain }}
{{- end }}

{{/* A pod's name goes before it. */}}
{{- define "picket.pods" -}}
{{ include "picket.name" . }}-pods.{{ include "picket.domain" . }}
{{- end }}

{{- define "picket.selector" -}}
{app.kubernetes.io/name: picket, app.kubernetes.io/instance: {{ quote .Release.Name }}, app.kubernetes.io/component: group}
{{- end }}

{{/* Selects the pods of every shard. */}}
{{- define "picket.everyPod" -}}
{app.kubernetes.io/name: picket, app.kubernetes.io/instance: {{ quote .Release.Name }}}
{{- end }}

{{/* A JSON list of the groups, each with its StatefulSet's name and selector. The first has the sentinels, and is the only one without a cluster. */}}
{{- define "picket.shards" -}}
{{- if not (regexMatch "^[0-9]{1,3}$" (toString .Values.shards)) }}{{ fail "shards must be a number from 0 to 999" }}{{ end }}
{{- $shards := list (dict "group" .Values.group "name" (include "picket.name" .) "selector" (include "picket.selector" .)) }}
{{- range $i := untilStep 1 (int .Values.shards) 1 }}
{{- $name := printf "%s-shard%d" (include "picket.name" $ | trunc 43 | trimSuffix "-") $i }}
{{- $selector := include "picket.selector" $ | replace "component: group" (printf "component: shard%d" $i) }}
{{- $shards = append $shards (dict "group" (printf "%s-%d" $.Values.group $i) "name" $name "selector" $selector) }}
{{- end }}
{{- toJson $shards }}
{{- end }}

{{/* Makes the collector work harder before the container is killed. */}}
{{- define "picket.memoryLimit" -}}
- {name: GOMEMLIMIT, valueFrom: {resourceFieldRef: {resource: limits.memory}}}
{{- end }}

{{/* What the pods of the StatefulSet and of the Job share. Service links would read as PICKET_* directives. */}}
{{- define "picket.pod" -}}
automountServiceAccountToken: false
enableServiceLinks: false
imagePullSecrets: {{ toJson .Values.imagePullSecrets }}
nodeSelector: {{ toJson .Values.nodeSelector }}
tolerations: {{ toJson .Values.tolerations }}
securityContext:
  runAsNonRoot: true
  runAsUser: 65532
  runAsGroup: 65532
  fsGroup: 65532
  fsGroupChangePolicy: OnRootMismatch
  seccompProfile: {type: RuntimeDefault}
{{- with .Values.tlsSecret }}
volumes:
  - {name: tls, secret: {secretName: {{ quote . }}}}
{{- end }}
{{- end }}

{{- define "picket.container" -}}
image: {{ required "set image to one built from packaging/docker/Dockerfile" .Values.image | quote }}
securityContext: {allowPrivilegeEscalation: false, readOnlyRootFilesystem: true, capabilities: {drop: [ALL]}}
{{- end }}

{{- define "picket.password" -}}
{secretKeyRef: {name: {{ required "set passwordSecret to a Secret that has the key \"password\"" .Values.passwordSecret | quote }}, key: password}}
{{- end }}

{{- define "picket.tlsMount" -}}
{{ if .Values.tlsSecret }}{name: tls, mountPath: /tls, readOnly: true}{{ end }}
{{- end }}

{{/* Takes the port of the HTTP listener. */}}
{{- define "picket.probes" -}}
livenessProbe: {httpGet: {path: /livez, port: {{ . }}}, periodSeconds: 10, timeoutSeconds: 5, failureThreshold: 6}
readinessProbe: {httpGet: {path: /readyz, port: {{ . }}}, periodSeconds: 2, timeoutSeconds: 2, failureThreshold: 5}
{{- end }}

{{/* The variables of a node or a sentinel. Takes the chart's context and a port. */}}
{{- define "picket.env" -}}
{{- $port := index . 1 }}{{ with index . 0 -}}
- {name: POD_NAME, valueFrom: {fieldRef: {fieldPath: metadata.name}}}
- {name: PICKET_REQUIREPASS, valueFrom: {{ include "picket.password" . }}}
- {name: PICKET_DIR, value: /data}
{{- if .Values.tlsSecret }}
- {name: PICKET_PORT, value: "0"}
- {name: PICKET_TLS_PORT, value: {{ quote $port }}}
- {name: PICKET_TLS_CERT_FILE, value: /tls/tls.crt}
- {name: PICKET_TLS_KEY_FILE, value: /tls/tls.key}
- {name: PICKET_TLS_CA_CERT_FILE, value: /tls/ca.crt}
- {name: PICKET_TLS_AUTH_CLIENTS, value: "no"}
- {name: PICKET_TLS_REPLICATION, value: "yes"}
{{- end }}
{{- end }}
{{- end }}

{{/* The flags with which a command reaches the sentinels. The first three pods always exist. */}}
{{- define "picket.reach" -}}
- {{ quote .Values.group }}
{{- range until 3 }}
- --sentinel={{ include "picket.name" $ }}-{{ . }}.{{ include "picket.pods" $ }}:26379
{{- end }}
{{- if .Values.tlsSecret }}
- --cacert=/tls/ca.crt
- --sni={{ include "picket.name" . }}.{{ include "picket.domain" . }}
{{- end }}
{{- end }}

{{- define "picket.logins" -}}
- {name: PICKETCLI_PASSWORD, valueFrom: {{ include "picket.password" . }}}
- {name: PICKETCLI_SENTINEL_PASSWORD, valueFrom: {{ include "picket.password" . }}}
{{- end }}
