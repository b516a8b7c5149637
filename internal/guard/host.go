package guard

// Host is the data node, as its Guard sees it. Every method takes effect
// before it returns.
type Host interface {
	// Status must be cheap.
	Status() Status
	// Save makes the state durable. It is called at elections and syncs,
	// never for a write. It may return ErrSaving in place of waiting.
	Save(State) error

	// Promote makes the node a primary, if it is not one, and starts the
	// history replID at the current offset, keeping the old id as the second
	// one. It drops every replica link and keeps clients and held replies.
	Promote(replID string)
	// Follow makes the node a replica of addr and connects at once, even if
	// addr is the primary that it had. A primary drops its replica links.
	Follow(addr Addr)
	// Promote and Follow also write a changed role to the config file, in the
	// background, as Sentinel's CONFIG REWRITE would.

	// Detach closes the link to the primary, abandons any sync, and does not
	// reconnect until Follow or REPLICAOF. The node stays a replica, and its
	// offset stays put.
	Detach()

	// Probe appends REPLCONF GETACK * to the replication stream.
	Probe()
	// Nudge publishes payload on __sentinel__:hello, to local subscribers only.
	Nudge(payload string)
	// Reach tries, in the background, to log in at addr as a replica would and
	// to get an answer. It reports a success, and only that, to Guard.Reached.
	Reach(addr Addr)

	// Changed says that Admit or Safe may answer differently: wake whatever waits.
	Changed()
	// Abandon fails every reply that Safe holds back: a write's with
	// ErrUncertain, a read's with PrimaryDown's error. Held messages are dropped.
	Abandon()
	// Dismiss turns away the clients connected now, except replicas and
	// sentinels: each is refused from here on as by ReadOnly and PrimaryDown,
	// and closed when idle. Blocked clients and subscribers are closed by Follow,
	// or a few seconds later if the node is still refusing.
	Dismiss()

	// Log reports a change. A warning is one that an operator should see.
	Log(warning bool, message string)
}

// Status is the state of the node's data.
type Status struct {
	ReplID string
	// Offset is the end of the stream that the data reflects.
	Offset int64
	// Upstream is the primary that it is a replica of. It is zero on a primary.
	Upstream Addr
	// Streaming is set on a replica that has synced on its present link.
	Streaming bool
	// Loading is set while the data is not whole, so that Offset means nothing.
	Loading bool
	// DiskFailed is set while writes are refused for a persistence error.
	DiskFailed bool
	// Empty is set while there is no key, and no load under way.
	Empty bool
}

func (s Status) isPrimary() bool { return s.Upstream.IsZero() }

// Config holds the directives that bear on the rules.
type Config struct {
	Mode      Mode
	MinInSync int // min-in-sync-replicas
	Priority  int // replica-priority
	// Durable says that the node fsyncs all that it acknowledges, to clients
	// or to a primary, and reloads it at boot: appendonly with appendfsync always.
	Durable bool
	// Dropped is for the simulator.
	Dropped Rule
}
