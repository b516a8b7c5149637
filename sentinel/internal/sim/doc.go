// Package sim runs the production sentinel core and the production guard on a
// simulated clock, network and disk. It consists of tests only.
//
// A seed decides the group, the faults and every delay, so a run repeats
// exactly. To replay one, with its log:
//
//	SIM_SEED=1234 go test ./sentinel/internal/sim -ginkgo.focus=replays -ginkgo.v
//
// SIM_SEEDS sets how many seeds the random specs try, and SIM_FIRST the first.
package sim
