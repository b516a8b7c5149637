apiVersion: v2
name: picket
description: A Redis-compatible group that loses no acknowledged write, with sentinels and one address for plain clients
type: application
version: 0.1.0
# For the sleep action of preStop, since the image has no shell.
kubeVersion: ">=1.30.0-0"
