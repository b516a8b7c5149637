# Without it, the sentinels would go on counting pods that are gone, and miss new nodes when the first pod is not the primary.
apiVersion: batch/v1
kind: Job
metadata:
  name: {{ include "picket.name" . }}-resize
  annotations:
    helm.sh/hook: post-install,post-upgrade,post-rollback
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
            - --size={{ int .Values.replicas }}
          env:
            {{- include "picket.logins" . | nindent 12 }}
          resources: {{ toJson .Values.sentinel.resources }}
          volumeMounts: [{{ include "picket.tlsMount" . }}]
