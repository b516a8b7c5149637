{{- /*
Without "resize", the sentinels would go on counting pods that are gone, and miss new nodes when the first pod is not the primary.
"shrink" empties a shard while its pods still run. If it fails, Helm changes nothing.
*/}}
{{- $hooks := dict "resize" "post-install,post-upgrade,post-rollback" }}
{{- if int .Values.shards }}{{ $_ := set $hooks "shrink" "pre-upgrade,pre-rollback" }}{{ end }}
{{- range $job, $events := $hooks }}
{{- with $ }}
---
apiVersion: batch/v1
kind: Job
metadata:
  name: {{ include "picket.name" . }}-{{ $job }}
  annotations:
    helm.sh/hook: {{ $events }}
    helm.sh/hook-delete-policy: before-hook-creation,hook-succeeded
spec:
  backoffLimit: 1
  template:
    spec:
      {{- include "picket.pod" . | nindent 6 }}
      restartPolicy: Never
      containers:
        - name: resize
          {{- include "picket.container" . | nindent 10 }}
          args:
            - resize
            {{- include "picket.reach" . | nindent 12 }}
            - --shards={{ int .Values.shards }}
            - {{ eq $job "shrink" | ternary "--shrink" (printf "--size=%d" (int .Values.replicas)) }}
          env:
            {{- include "picket.logins" . | nindent 12 }}
          resources: {{ toJson .Values.sentinel.resources }}
          volumeMounts: [{{ include "picket.tlsMount" . }}]
{{- end }}
{{- end }}
