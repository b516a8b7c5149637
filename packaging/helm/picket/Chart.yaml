apiVersion: v2
name: picket
description: A Redis-compatible group or cluster that loses no acknowledged write, with sentinels and one address for plain clients
type: application
version: 0.2.0
# For the sleep action of preStop, since the image has no shell.
kubeVersion: ">=1.30.0-0"
