// Package shards holds the specs of what a cluster's nodes do for their clients, on real processes.
package shards
