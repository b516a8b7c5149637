package sim

import (
	"slices"
	"time"

	"picket/internal/guard"
	"picket/sentinel/internal/core"
)

const (
	heartbeatEvery = 500 * ms
	// handshakeLimit stands for repl-timeout.
	handshakeLimit = 3 * time.Second
)

// replication is both ends of PSYNC.
type replication struct {
	upstream   core.Addr
	uplink     *conn
	synced     bool
	attempt    int // makes retries of an earlier upstream stale
	unlinkedAt time.Duration
	ackedAt    time.Duration
	ack        func()

	feeds     []*feed
	fullSyncs int // taken
}

// feed is an attached replica.
type feed struct {
	id   guard.LinkID
	conn *conn
	to   *node
}

func (n *node) Follow(addr core.Addr) {
	n.Detach()
	if n.isPrimary() {
		n.dropReplicas()
	}
	n.upstream, n.term, n.waiting = addr, 0, nil
	n.rewriteConfig()
	n.retrySync(0)
}

func (n *node) Detach() {
	if n.uplink != nil {
		n.uplink.close()
	}
	if n.synced {
		n.unlinkedAt = n.w.now
	}
	n.uplink, n.synced = nil, false
	n.attempt++
}

func (n *node) dropReplicas() {
	for _, f := range n.feeds {
		f.conn.close()
		n.later(0, func() { n.guard.ReplicaClosed(n.clock(), f.id) })
	}
	n.feeds = nil
}

func (n *node) retrySync(delay time.Duration) {
	n.Detach()
	attempt := n.attempt
	n.later(delay, func() {
		if n.attempt == attempt {
			n.handshake()
		}
	})
}

func (n *node) handshake() {
	source := n.w.nodeAt(n.upstream)
	var c *conn
	if source != nil {
		c = n.w.connect(&n.process, &source.process)
	}
	if c == nil {
		n.retrySync(redialEvery)
		return
	}
	n.uplink, c.onClose = c, func() { n.retrySync(ms) }
	n.later(handshakeLimit, func() {
		if n.uplink == c && !n.synced {
			n.retrySync(0)
		}
	})
	var greeting, welcome string
	if !n.redis && !source.redis {
		greeting = n.guard.Greeting()
	}
	c.send(func() {
		if greeting != "" {
			welcome = source.guard.Welcome()
		}
		c.peer.send(func() {
			if n.guard.CheckUpstream(welcome) != nil {
				n.retrySync(redialEvery)
				return
			}
			have := n.shared()
			if n.guard.Diverged() != "" {
				have = dataset{replID: "?"}
			}
			c.send(func() { source.psync(c.peer, n, greeting, welcome, have) })
		})
	})
}

// psync runs on the source.
func (n *node) psync(c *conn, to *node, greeting, welcome string, have dataset) {
	w := n.w
	w.serial++
	f := &feed{id: guard.LinkID(w.serial), conn: c, to: to}
	detached, err := n.guard.AdmitSync(n.clock(), f.id, greeting, to.addr)
	if err == nil && !detached && !n.isPrimary() && !n.synced {
		n.guard.ReplicaClosed(n.clock(), f.id)
	} else if err == nil {
		n.feeds = append(n.feeds, f)
		c.onClose = func() {
			n.feeds = slices.DeleteFunc(n.feeds, func(o *feed) bool { return o == f })
			n.guard.ReplicaClosed(n.clock(), f.id)
		}
		n.sendData(f, welcome, have)
		return
	}
	c.send(func() { to.retrySync(redialEvery) })
}

func (n *node) sendData(f *feed, welcome string, have dataset) {
	w, to, data := n.w, f.to, n.shared()
	partial := have.replID == n.replID && have.offset() <= n.offset() || have.replID == n.replID2 && have.offset() <= n.forkAt
	if w.lagOneIn > 0 && w.oneIn(5) {
		partial = false // the backlog has moved on
	}
	from := data.offset()
	if partial {
		from = have.offset()
	}
	f.conn.send(func() {
		keep, err := to.guard.AcceptSync(to.clock(), welcome, data.replID, from)
		if err != nil {
			w.logf("%s refuses to sync from %s: %v", to.name, n.name, err)
			to.retrySync(redialEvery)
			return
		}
		if !partial {
			w.checkKept(to, keep, data)
		}
		to.ack = func() {
			offset, ok := to.acknowledgeable()
			to.ackedAt = w.now
			f.conn.peer.send(func() {
				if ok { // or else it is only a sign of life
					n.guard.ReplicaAcked(n.clock(), f.id, offset)
					n.releaseReplies()
				}
			})
		}
		if partial {
			to.resumeFrom(data.replID)
		}
	})
	if partial {
		for _, entry := range data.stream[from:] {
			f.forward(entry)
		}
		return
	}
	f.conn.send(func() {
		to.dropReplicas()
		to.dataset, to.replID2, to.synced = data, "", true
		to.fullSyncs++
		to.logFullSync()
		to.guard.Synced(to.clock(), true)
		to.ack()
	})
}

func (n *node) resumeFrom(replID string) {
	if replID != n.replID {
		n.newHistory(replID)
		n.dropReplicas()
	}
	n.synced = true
	n.guard.Synced(n.clock(), false)
	n.ack()
}

func (f *feed) forward(entry int) {
	f.conn.send(func() {
		f.to.append(entry)
		if !f.to.diskLags() {
			f.to.ack()
		}
	})
}

func (n *node) append(entry int) {
	n.stream = append(n.stream, entry)
	if entry != 0 {
		n.writes = append(n.writes, entry)
	}
	n.logChange()
	for _, f := range n.feeds {
		f.forward(entry)
	}
}

// heartbeat is how a replica finds out that its source has lost power.
func (n *node) heartbeat() {
	if n.synced && n.w.now-n.ackedAt > heartbeatEvery {
		n.ack()
	}
}
