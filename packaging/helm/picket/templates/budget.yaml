apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: {{ include "picket.name" . }}
spec:
  maxUnavailable: 1
  selector:
    matchLabels: {{ include "picket.selector" . }}
