// Package stories holds what operators do to a deployment, told once and run on Redis with Redis Sentinel and on Picket.
//
// Picket must do no worse, unless serving would mean two primaries or a wipe, or write-safety replicated forbids it.
// Steps inside onPicket are promises that Redis does not make.
//
// Each spec has the label "redis" or "picket". `make stories` runs all, and without a filter only those labelled "quick" run.
// They need Linux, which has a loopback address for every host and lets the suite mount disks of its own.
package stories
