// Package shard holds a data node's rules for cluster mode: which slots it serves, how its group joins
// and leaves, and how slots move. It has no sockets, clock or disk, so the server and the simulator run
// the same code. docs/cluster.md describes the protocol.
//
// # Wiring
//
// Call a Shard under the lock that orders commands, between units of the journal. Call Step whenever the
// role or the members' acknowledgements may have changed, before the next command, and ten times a second.
//
// Data. A State is a part of the data. Pass every one that the journal or a snapshot brings to Apply or Reset.
//
// Commands. Ask Route for each command's slot, and hide the keys outside Routes.Own. Delete those of
// State.Trash, and call Saved once those of State.Lost are in a file. Call Flushed after a FLUSHALL, which
// has to wait while MayFlush is false.
//
// A move, at its source: Begin; pass the Offer to the target and its Welcome to Welcomed; send a snapshot
// and then the journal; Hold; send the rest of the journal and the end mark; and call Ready if the target
// says so. GiveUp at any error, and stop when Sends is false.
//
// At its target: Accept; apply what comes while Receives allows it; Complete at the end mark; and answer
// when IsReady. Call Stop if the connection ends.
//
// Afterwards each side has Host.Ask put Questions to the other, which passes them to Hear and then to Answer.
package shard
