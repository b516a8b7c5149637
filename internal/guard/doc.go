// Package guard holds a data node's rules for write-safety, and the messages
// that nodes and sentinels exchange for it. It has no sockets, clock or disk,
// so the server and the simulator run the same code. docs/failover.md
// describes the protocol.
//
// # Wiring
//
// A Guard is not safe for concurrent use: call it under the lock that orders
// commands. It calls its Host back synchronously, and the Host must not call
// the Guard from there, except for Admit, Lease, Safe and Gated.
//
// Start. Read the State that Host.Save last wrote (the zero State if there is
// no file), and call New before serving anyone. While Guarded, keep the
// replication id and offset that were loaded with the data, even as a primary:
// they are the node's position. Call Tick as NextTick says, and Configure
// before a change of Config takes effect.
//
// Commands, on a primary only. Before running a command that reads or writes
// data, or publishes or subscribes outside the sentinels' hello channel, ask
// Admit and Lease, and call Demand if that says so. One clock reading taken after
// a batch arrived serves the whole batch. On Hold, or without a lease, park the client
// and ask again after Host.Changed, Command or ReplicaAcked.
// On a refusal,
// send Verdict.Refusal; if Verdict.Closes, go on refusing that connection and
// close it when idle. PING, INFO, ROLE, CONFIG, CLIENT, the hello channel,
// replication's own commands and PICKET are never asked about, and never wait for Safe.
// Append to the log (expiry, eviction, periodic PING, propagated hellos) only
// while Admit(now, true) is Run.
//
// Replies, on a primary only. A reply, message or wake-up leaves once Safe has
// reached the end of the last write in the log when it was made (for data
// that was loaded or replicated, the offset at promotion). Safe can rise in
// ReplicaAcked and at Host.Changed. While Gated, replicas must acknowledge
// each batch at once, as they do for WAIT.
//
// PICKET. Hand its arguments to Command, and reply with an array of bulk
// strings, or the error. Allow it to whoever may run REPLICAOF or SLAVEOF, also
// while loading, stale or paused.
//
// REPLICAOF and FAILOVER. Ask ReplicaOf before obeying one, unless it names
// the role and primary that the node already has.
//
// As a replica, on every connection to a primary:
//
//  1. Before PSYNC, send REPLCONF picket <Greeting()>. The welcome is the text
//     of the status reply, or "" if the reply is an error, as Redis's is.
//  2. Call CheckUpstream(welcome). On an error, log it and retry within 100 ms.
//  3. On +FULLRESYNC or +CONTINUE, call AcceptSync before adopting the id or any
//     data, and treat an error likewise. Never fall back to SYNC while Guarded.
//  4. Acknowledge only Status.Offset, only once the sync is complete, and, if
//     Config.Durable, only what has been fsynced. Keep the old data until a new
//     snapshot is whole.
//  5. Call Synced when the sync is complete, LinkChanged when the stream ends, and
//     Diverge if anything in it fails. Serve no data while Deposed.
//
// As a source of replication:
//
//  1. Answer REPLCONF picket <greeting> with +<Welcome()>, and keep the greeting.
//  2. On PSYNC or SYNC call AdmitSync, with "" if there was no greeting.
//  3. Report every REPLCONF ACK to ReplicaAcked, and the end to ReplicaClosed.
//
// INFO. Add Info's lines to the replication section. Sentinels recognise a
// node that speaks this protocol by them.
package guard
