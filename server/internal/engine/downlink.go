package engine

import (
	"context"
	"net"
	"time"

	"picket/internal/gate"
	"picket/internal/guard"
	"picket/internal/repl"
	"picket/replication"
)

// downlink is a session as a repl.Conn: a source's connection to one replica.
type downlink struct {
	*repl.Replica
	s *session
	// lastProgress is when it last took bytes of a full sync.
	lastProgress time.Duration
	// moved tells the full sync of progress. cancel ends it, and is nil if there has been none.
	moved  chan struct{}
	cancel context.CancelFunc
}

func (s *session) isReplica() bool { return s.replica != nil && s.replica.State != repl.Introducing }

// asReplica returns the session's downlink, which it makes on first use.
func (s *session) asReplica() *downlink {
	if s.replica == nil {
		host, _, _ := net.SplitHostPort(s.Addr)
		s.replica = &downlink{s: s, moved: make(chan struct{}, 1)}
		s.line.First = true // so that a crash between two writes loses less
		s.replica.Replica = repl.NewReplica(s.replica, guard.LinkID(s.id), host)
	}
	return s.replica
}

func downlinkOf(r *repl.Replica) *downlink { return r.Conn.(*downlink) }

func (d *downlink) Resume(answer replication.Answer) {
	w := d.s.writer()
	if d.TakesNewID {
		w.Simple("CONTINUE " + answer.ID)
	} else {
		w.Simple("CONTINUE")
	}
	w.Buf = d.s.engine.journal.Backlog().AppendAfter(w.Buf, answer.Offset)
	d.s.finishReply(gate.Free)
}

func (d *downlink) Send(stream []byte) {
	if !d.s.closing {
		d.s.send(stream)
	}
}

func (d *downlink) KeepAlive() { d.s.send([]byte("\n")) }

func (d *downlink) LastActive() time.Duration { return max(d.s.lastUsed, d.lastProgress) }

func (d *downlink) Close() { d.s.close() }

func (d *downlink) acked(ack repl.Ack) {
	if !d.Acknowledged {
		notify(d.moved)
	}
	if e := d.s.engine; e.busy {
		e.repl.AckedMidUnit(d.Replica, ack)
	} else {
		e.repl.Acked(d.Replica, ack)
	}
}

func (d *downlink) sent(n int) {
	e := d.s.engine
	e.stats.ReplicationBytesOut += int64(n)
	if !d.IsLive() {
		d.lastProgress = e.clock.now
		notify(d.moved)
	}
}

func (d *downlink) closed() {
	if d.cancel != nil {
		d.cancel()
	}
	d.s.engine.repl.Closed(d.Replica)
}
