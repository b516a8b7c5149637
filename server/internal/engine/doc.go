// Package engine is the data node's lock, admission and dispatch. The packages around it own the
// rest of the node's state. None imports the engine: each has a Host, which a *_host.go file implements.
//
//	transport → admit → invoke → handler → journal → (replicas, AOF)
//	                                     → outbox → gate → transport
//
// One mutex guards the Engine, those packages, the keyspace and every session but its unread input.
// Methods expect it to be held, unless they say otherwise. Goroutines that are not serving a client
// take it with lock and unlock, which stay out of the way of a long script and commit the journal.
// They are started with spawn, so that Close waits for them.
//
// Work that needs a socket or a disk is spawned, and its command waits (startWait) or its reply
// does (holdReply). docs/architecture.md lists the few exceptions, and has a glossary.
package engine
