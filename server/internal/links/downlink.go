package links

import (
	"context"
	"net"
	"time"

	"picket/internal/guard"
	"picket/internal/repl"
	"picket/replication"
	"picket/server/internal/transport"
)

// Downlink is a source's connection to one replica.
type Downlink struct {
	*repl.Replica
	links *Links
	s     Session
	// lastProgress is when it last took bytes of a full sync.
	lastProgress time.Duration
	// moved tells the full sync of progress. cancel ends it, and is nil if there has been none.
	moved  chan struct{}
	cancel context.CancelFunc
}

// NewDownlink is for a client's session that has begun to speak of replication.
func (k *Links) NewDownlink(s Session, id int64, addr string) *Downlink {
	host, _, _ := net.SplitHostPort(addr)
	d := &Downlink{links: k, s: s, moved: make(chan struct{}, 1)}
	d.Replica = repl.NewReplica((*conn)(d), guard.LinkID(id), host)
	s.Line().First = true // so that a crash between two writes loses less
	return d
}

// Ahead is transport.Host's. Where a protected primary's replies do not wait for its replicas, a
// write that has been answered should outlive the primary's process, so it is sent to them first.
func (k *Links) Ahead(lines []*transport.Line) []*transport.Line {
	if n := k.node; n.IsPrimary() && !n.Journal.AsksForAcks && len(n.Replicas()) > 0 && n.Guard.Guarded() {
		for _, r := range n.Replicas() {
			if r.IsLive() {
				lines = append(lines, downlinkOf(r).s.Line())
			}
		}
	}
	return lines
}

// conn is a Downlink as the repl.Node sees it.
type conn Downlink

func downlinkOf(r *repl.Replica) *Downlink { return (*Downlink)(r.Conn.(*conn)) }

func (d *conn) Resume(answer replication.Answer) {
	w := d.s.Writer()
	if d.TakesNewID {
		w.Simple("CONTINUE " + answer.ID)
	} else {
		w.Simple("CONTINUE")
	}
	w.Buf = d.links.node.Journal.Backlog().AppendAfter(w.Buf, answer.Offset)
	d.s.Send(nil)
}

func (d *conn) Send(stream []byte) { d.s.Send(stream) }

func (d *conn) KeepAlive() { d.s.Send([]byte("\n")) }

func (d *conn) LastActive() time.Duration { return max(d.s.LastUsed(), d.lastProgress) }

func (d *conn) Close() { d.s.Abort() }

// Acked takes a REPLCONF ACK. midUnit says that a script is running.
func (d *Downlink) Acked(ack repl.Ack, midUnit bool) {
	if !d.Acknowledged {
		notify(d.moved)
	}
	if k := d.links; midUnit {
		k.node.AckedMidUnit(d.Replica, ack)
	} else {
		k.node.Acked(d.Replica, ack)
	}
}

// Sent says that n bytes have left.
func (d *Downlink) Sent(n int) {
	k := d.links
	k.stats.ReplicationBytesOut += int64(n)
	if !d.IsLive() {
		d.lastProgress = k.host.Now()
		notify(d.moved)
	}
}

// Closed says that the session has.
func (d *Downlink) Closed() {
	if d.cancel != nil {
		d.cancel()
	}
	d.links.node.Closed(d.Replica)
}
