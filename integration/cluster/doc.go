// Package cluster holds the specs of the operator's side of cluster mode, on real processes.
package cluster
