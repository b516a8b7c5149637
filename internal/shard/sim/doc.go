// Package sim runs the production rules of cluster mode, package shard, in a
// simulated cluster. It consists of tests only.
//
// Logs, elections, sentinels, operators and clients are models: the sentinel's
// own simulator checks that a group keeps what it has committed.
//
// A seed decides the cluster, the faults and every delay. To replay one, with its log:
//
//	SIM_SEED=1234 go test ./internal/shard/sim -ginkgo.focus=replays -ginkgo.v
//
// SIM_SEEDS sets how many seeds are tried, SIM_FIRST the first, and SIM_DROP
// the rules to do without, as the sum of their values.
package sim
