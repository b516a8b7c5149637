// Package repl makes a data node's decisions about replication: its role, the replicas attached to it,
// the answer to PSYNC, what a replica does with that answer, acknowledgements and divergence. It ties
// the journal and the gate to the guard. It has no sockets, clock, disk or randomness, so the server
// and the simulator run the same code, each behind a Host. Everything needs the host's lock.
//
// Start. Call New, load the data, Restore its position if it has one, and Start. From then on call
// TickGuard as it asks, Tick once a second, and Configure when the settings change.
//
// A command. Call Refresh after each reading of the clock. Ask Refusal, and wait for Resume while
// Postpones. Write the effects to Journal.Change, and the reply to Gate.Writer. Then call
// CheckLease, EndUnit and Gate.Finish, and Journal.Commit before any Gate.Take.
//
// The AOF. Host.Store gets the units. Report its progress to Gate.SetStored or Gate.FailUnstored,
// and have a replica send Upstream.Ack.
//
// The state file. A Host that is also a Saver writes it in the background. Command and Accept may then
// return guard.ErrSaving, and are repeated from AfterSave. A reply to Command waits for WhenDurable.
//
// As a source. Make a Replica for a connection that sends REPLCONF or PSYNC, and call Configure,
// Sync, Acked and Closed as that speaks and ends. A full sync goes through Host.StartFullSync.
//
// As a replica. Host.Connect gets an Upstream. On each connection call Request, Vet and Accept, and for
// a full sync Adopt. Apply each command of the stream and Forward it, or Diverge. Ended gives the wait
// before the next connection.
package repl
