// Package differential sends seeded, generated commands to Picket and to
// redis-server, and compares the replies and the data that they leave.
// It does the same with a cluster of each kind.
//
//	go test ./integration/differential                                  # everything
//	go test ./integration/differential -ginkgo.focus='replies.*bitmaps' # one family
//	TEST_SEED=7 TEST_ROUNDS=200 go test ./integration/differential      # another seed, longer
//
// A family's file lists the forms of its commands (see form and grammar). The
// harness also damages a share of them: it drops, adds, swaps and replaces
// arguments. Every command that Picket lists must have a form, or be excused.
package differential
