// Package engine is the data node: it runs commands in one order, logs their
// effects, and lets each reply out when what it depends on is safe.
//
//	transport → session.feed → process → handler → effectLog → (backlog, replicas, AOF)
//	                                   → session.out → gate → session.take → transport
//
// One mutex guards the Engine, the keyspace and every session, except for a
// session's input, which belongs to its transport. Nothing waits for a socket
// or a disk while holding it. Methods expect it to be held, unless they are
// exported or say otherwise. Goroutines that are not serving a client take it
// with lock and unlock, which stay out of the way of a long script and commit
// the log; they are started with spawn, so that Close waits for them.
//
// A unit is what reaches the log as a whole: a command with the keys that it
// found expired, a transaction or a script. One with several effects is wrapped in MULTI and EXEC.
package engine
