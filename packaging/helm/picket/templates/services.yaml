{{- $name := include "picket.name" . -}}
# For plain clients.
apiVersion: v1
kind: Service
metadata:
  name: {{ $name }}
spec:
  selector: {{ include "picket.everyPod" . }}
  ports: [{name: redis, port: 6379, targetPort: proxy}]
---
# For Sentinel clients.
apiVersion: v1
kind: Service
metadata:
  name: {{ $name }}-sentinel
spec:
  selector: {{ include "picket.selector" . }}
  ports: [{name: sentinel, port: 26379, targetPort: sentinel}]
---
# Gives each pod the name by which the others know it. They have to reach it before it is ready.
apiVersion: v1
kind: Service
metadata:
  name: {{ $name }}-pods
spec:
  clusterIP: None
  publishNotReadyAddresses: true
  selector: {{ include "picket.everyPod" . }}
  ports: [{name: node, port: 6379}, {name: sentinel, port: 26379}]
