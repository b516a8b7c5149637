{{- $pods := include "picket.pods" . }}
{{- $group := .Values.group }}
{{- if lt (int .Values.replicas) 3 }}{{ fail "replicas must be at least 3, or the loss of one pod would stop writes" }}{{ end }}
{{- if not (regexMatch "^[A-Za-z0-9._-]+$" $group) }}{{ fail "group may hold only letters, digits, dots, hyphens and underscores" }}{{ end }}
{{- if not (has .Values.antiAffinity (list "required" "preferred")) }}{{ fail "antiAffinity is required or preferred" }}{{ end }}
{{- $shards := include "picket.shards" . | fromJsonArray }}
{{- range $index, $shard := $shards }}
{{- $name := $shard.name }}
{{- with $ }}
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: {{ $name }}
spec:
  replicas: {{ int .Values.replicas }}
  serviceName: {{ include "picket.name" . }}-pods
  # No pod is ready until a majority runs, so they cannot start in turn.
  podManagementPolicy: Parallel
  # Time for a restarted node to become a member, before an upgrade takes the next.
  minReadySeconds: 10
  # The state files of a pod that was scaled away are out of date when it returns.
  persistentVolumeClaimRetentionPolicy: {whenDeleted: Retain, whenScaled: Delete}
  selector:
    matchLabels: {{ $shard.selector }}
  template:
    metadata:
      labels: {{ $shard.selector }}
    spec:
      {{- include "picket.pod" . | nindent 6 }}
      terminationGracePeriodSeconds: 90
      affinity:
        podAntiAffinity:
          {{- $term := printf "{topologyKey: kubernetes.io/hostname, labelSelector: {matchLabels: %s}}" $shard.selector }}
          {{- if eq .Values.antiAffinity "required" }}
          requiredDuringSchedulingIgnoredDuringExecution: [{{ $term }}]
          {{- else }}
          preferredDuringSchedulingIgnoredDuringExecution: [{weight: 100, podAffinityTerm: {{ $term }}}]
          {{- end }}
      containers:
        - name: node
          {{- include "picket.container" . | nindent 10 }}
          args: [server]
          env:
            {{- include "picket.env" (list . 6379) | nindent 12 }}
            - {name: PICKET_MASTERAUTH, valueFrom: {{ include "picket.password" . }}}
            - {name: PICKET_REPLICA_ANNOUNCE_IP, value: "$(POD_NAME).{{ $pods }}"}
            # The first pod finds its own address here, and offers itself as the primary. The sentinels decide.
            - {name: PICKET_REPLICAOF, value: "{{ $name }}-0.{{ $pods }} 6379"}
            - {name: PICKET_HTTP_LISTEN, value: "*:9121"}
            - {name: GOMEMLIMIT, value: "{{ div (mul .Values.node.memoryMiB 9) 10 }}MiB"}
            {{- $config := dict "write-safety" "replicated" "appendonly" "yes" "maxmemory" (printf "%dmb" (div (mul .Values.node.memoryMiB .Values.node.maxmemoryPercent) 100)) }}
            {{- if int .Values.shards }}{{ $_ := set $config "cluster-enabled" "yes" }}{{ end }}
            {{- range $directive, $value := .Values.node.config }}{{ $_ := set $config $directive $value }}{{ end }}
            {{- range $directive, $value := $config }}
            {{- if kindIs "bool" $value }}{{ $value = ternary "yes" "no" $value }}{{ else if kindIs "float64" $value }}{{ $value = toJson $value }}{{ end }}
            - {name: PICKET_{{ $directive | upper | replace "-" "_" }}, value: {{ toString $value | replace "$" "$$" | quote }}}
            {{- end }}
          ports: [{name: node, containerPort: 6379}, {name: node-http, containerPort: 9121}]
          {{- include "picket.probes" 9121 | nindent 10 }}
          resources:
            requests: {cpu: {{ quote .Values.node.cpuRequest }}, memory: {{ int .Values.node.memoryMiB }}Mi}
            limits: {memory: {{ int .Values.node.memoryMiB }}Mi{{ with .Values.node.cpuLimit }}, cpu: {{ quote . }}{{ end }}}
          volumeMounts: [{name: data, mountPath: /data}, {{ include "picket.tlsMount" . }}]
        {{- if eq $index 0 }}
        - name: sentinel
          {{- include "picket.container" . | nindent 10 }}
          args: [sentinel]
          env:
            {{- include "picket.env" (list . 26379) | nindent 12 }}
            - {name: PICKET_HTTP_LISTEN, value: "*:9122"}
            {{- include "picket.memoryLimit" . | nindent 12 }}
            - name: PICKET_SENTINEL
              value: |
                resolve-hostnames yes
                announce-hostnames yes
                announce-ip $(POD_NAME).{{ $pods }}
                {{- range $shards }}
                monitor {{ .group }} {{ .name }}-0.{{ $pods }} 6379 {{ add1 (div $.Values.replicas 2) }}
                auth-pass {{ .group }} '$(PICKET_REQUIREPASS)'
                down-after-milliseconds {{ .group }} {{ int $.Values.downAfterMilliseconds }}
                failover-timeout {{ .group }} {{ mul $.Values.downAfterMilliseconds 5 }}
                {{- end }}
          ports: [{name: sentinel, containerPort: 26379}, {name: sentinel-http, containerPort: 9122}]
          {{- include "picket.probes" 9122 | nindent 10 }}
          # It and the proxy outlast the node's handover, and the pod's removal from the Services.
          lifecycle: {preStop: {sleep: {seconds: 5}}}
          resources: {{ toJson .Values.sentinel.resources }}
          volumeMounts: [{name: data, mountPath: /data}, {{ include "picket.tlsMount" . }}]
        {{- end }}
        - name: proxy
          {{- include "picket.container" . | nindent 10 }}
          args:
            - proxy
            {{- include "picket.reach" . | nindent 12 }}
            - --listen=:6380
            - --http-listen=*:9123
            - --close-uncertain={{ .Values.proxy.closeUncertain }}
            - --client-buffer-mb={{ int .Values.proxy.clientBufferMiB }}
            {{- if .Values.tlsSecret }}
            - --tls-cert-file=/tls/tls.crt
            - --tls-key-file=/tls/tls.key
            {{- end }}
          env:
            {{- include "picket.logins" . | nindent 12 }}
            {{- include "picket.memoryLimit" . | nindent 12 }}
          ports: [{name: proxy, containerPort: 6380}, {name: proxy-http, containerPort: 9123}]
          {{- include "picket.probes" 9123 | nindent 10 }}
          lifecycle: {preStop: {sleep: {seconds: 5}}}
          resources: {{ toJson .Values.proxy.resources }}
          volumeMounts: [{{ include "picket.tlsMount" . }}]
  volumeClaimTemplates:
    - metadata: {name: data}
      spec:
        accessModes: [ReadWriteOnce]
        resources: {requests: {storage: {{ quote .Values.storage.size }}}}
        {{- with .Values.storage.className }}
        storageClassName: {{ quote . }}
        {{- end }}
{{- end }}
{{- end }}
