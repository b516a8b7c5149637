# Build it from packaging/docker/Dockerfile, and push it where the cluster can pull it.
image: ""
imagePullSecrets: []

# Pods, each with a data node, a sentinel and a proxy. At least 3.
replicas: 3
# With 0 there is one group, and no cluster. Otherwise a cluster of so many groups, each with as many pods.
# Only the first has sentinels. It can grow and shrink, but not go back to 0.
shards: 0
# The name that Sentinel clients ask for.
group: mymaster
downAfterMilliseconds: 5000
clusterDomain: cluster.local

# A Secret whose key "password" is for the nodes and the sentinels. The password must not contain a single quote.
passwordSecret: ""
# A Secret with tls.crt, tls.key and ca.crt, for the name of the clients' Service. With it, every connection uses TLS.
tlsSecret: ""

node:
  # The container's request and limit. maxmemory is the given share of it.
  memoryMiB: 1024
  maxmemoryPercent: 60
  cpuRequest: 500m
  cpuLimit: ""
  # More directives, such as maxmemory-policy: allkeys-lru
  config: {}
sentinel:
  resources: {requests: {cpu: 50m, memory: 64Mi}, limits: {memory: 128Mi}}
proxy:
  resources: {requests: {cpu: 250m, memory: 64Mi}, limits: {memory: 512Mi}}
  clientBufferMiB: 128
  # Closes a client in place of answering UNCERTAIN, as Celery and RQ need.
  closeUncertain: false

storage:
  size: 8Gi
  className: ""

# With "required", no two pods share a machine. "preferred" suits a cluster with fewer machines than pods.
antiAffinity: required
nodeSelector: {}
tolerations: []
