package links

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"sync"
	"sync/atomic"
	"time"

	"picket/internal/background"
	"picket/internal/guard"
	"picket/internal/listen"
	"picket/internal/repl"
	"picket/rdb"
	"picket/replication"
	"picket/server/internal/persist"
	"picket/server/internal/transport"
)

const (
	dialTimeout  = 2 * time.Second
	poll         = 5 * time.Millisecond
	streamWindow = 256 << 10
)

// valkeyVersion is the latest Valkey whose snapshots package rdb reads.
const valkeyVersion = "9.0.0"

// uplink makes a repl.Upstream's connections.
type uplink struct {
	*repl.Upstream
	links *Links
	// ctx ends when the node stops following this primary. From then on nothing here touches the node.
	ctx    context.Context
	cancel context.CancelFunc
	// link is the connection, from the answer to PSYNC on.
	link      *link
	ackWanted bool
}

// link is one connection to a primary, and the transport of its session.
type link struct {
	net.Conn
	timeout  atomic.Int64
	received atomic.Int64
	// broken is set, for the reader, once a read has failed.
	broken bool
	s      Session
	// ackDue asks for an acknowledgement, and acking lets one be written at a time.
	ackDue chan struct{}
	acking sync.Mutex
	ack    []byte
}

func (l *link) Read(p []byte) (int, error) {
	_ = l.SetReadDeadline(time.Now().Add(time.Duration(l.timeout.Load())))
	n, err := l.Conn.Read(p)
	l.received.Add(int64(n))
	l.broken = err != nil
	return n, err
}

func (l *link) Wake()  {}
func (l *link) Yield() {}
func (l *link) Drop()  { _ = listen.Socket(l.Conn).Close() }

// Connect is repl.Network's.
func (k *Links) Connect(upstream *repl.Upstream) {
	u := &uplink{Upstream: upstream, links: k}
	u.ctx, u.cancel = context.WithCancel(k.ctx)
	if k.uplink = u; k.ctx.Err() == nil {
		k.host.Spawn(u.run)
	}
}

// Disconnect is repl.Network's.
func (k *Links) Disconnect() {
	if u := k.uplink; u != nil {
		k.uplink = nil
		u.cancel()
		u.dropLink()
	}
}

func (u *uplink) dropLink() {
	if u.link != nil && u.link.s != nil {
		u.link.s.Abort()
	}
	u.link = nil
}

// locked runs f under the lock, unless the node has stopped following this primary.
func (u *uplink) locked(f func() error) error {
	u.links.host.Lock()
	defer u.links.host.Unlock()
	if err := u.ctx.Err(); err != nil {
		return err
	}
	return f()
}

// run and the methods that it calls do not hold the lock.
func (u *uplink) run() {
	for {
		var delay time.Duration
		cause := describeProblem(u.connect())
		err := u.locked(func() error {
			u.dropLink()
			delay = u.Ended(cause)
			return nil
		})
		if err != nil || !background.Sleep(u.ctx, delay) {
			return
		}
	}
}

// describeProblem leaves out the local port, so that a repeated failure reads the same.
func describeProblem(err error) string {
	if op := (*net.OpError)(nil); errors.As(err, &op) {
		return op.Op + ": " + op.Err.Error()
	}
	return err.Error()
}

// connect lasts as long as one connection, and returns why that ended.
func (u *uplink) connect() error {
	ctx, end := context.WithCancel(u.ctx)
	defer end()
	conn, err := u.links.host.Dial(ctx, dialTimeout, u.Addr.String())
	if err != nil {
		return err
	}
	l := &link{Conn: conn, ackDue: make(chan struct{}, 1)}
	context.AfterFunc(ctx, l.Drop)
	in := bufio.NewReaderSize(l, streamWindow)

	answer, welcome, err := u.handshake(l, in)
	if err != nil {
		return err
	}
	u.links.host.Spawn(func() { u.keepAcknowledging(ctx, l) })
	keep, err := u.accept(l, welcome, answer)
	if err != nil {
		return err
	}
	if answer.Full {
		if err := u.receiveSnapshot(l, in, answer, keep); err != nil {
			return fmt.Errorf("the full sync failed: %w", err)
		}
	}
	return u.stream(l, in)
}

// accept acts on the answer to PSYNC, once the guard has saved what it needs to.
func (u *uplink) accept(l *link, welcome string, answer replication.Answer) (replication.Offset, error) {
	var keep replication.Offset
	outcome := make(chan error, 1)
	var try func()
	try = func() {
		err := u.ctx.Err()
		if err == nil {
			keep, err = u.Accept(welcome, answer)
		}
		if errors.Is(err, guard.ErrSaving) {
			u.links.node.AfterSave(try)
			return
		}
		if err == nil {
			if u.link = l; !answer.Full {
				u.beginStream()
			}
		}
		outcome <- err
	}
	u.links.withLock(try)
	err := <-outcome
	return keep, err
}

func (u *uplink) handshake(l *link, in *bufio.Reader) (answer replication.Answer, welcome string, err error) {
	k := u.links
	var req replication.Request
	err = u.locked(func() error {
		l.timeout.Store(int64(k.host.Config().ReplTimeout))
		req = u.Request()
		req.User, req.Password = k.host.Config().Masteruser, k.host.Config().Masterauth
		req.ListeningPort, req.Address, req.Version = k.announcedPort(), k.host.Config().ReplicaAnnounceIP, valkeyVersion
		return nil
	})
	if err != nil {
		return answer, "", err
	}
	req.Vet = func(reply string, refused bool) error {
		if !refused {
			welcome = reply
		}
		return u.locked(func() error { return u.Vet(welcome) })
	}
	answer, err = replication.Handshake(in, l, req)
	return answer, welcome, err
}

func (k *Links) announcedPort() int {
	switch {
	case k.host.Config().ReplicaAnnouncePort != 0:
		return k.host.Config().ReplicaAnnouncePort
	case k.host.Config().TLS.Replication && k.host.Config().TLS.Port != 0:
		return k.host.Config().TLS.Port
	}
	return k.host.Config().Port
}

// receiveSnapshot loads beside the old data, which stays, and is served, until the new is known to be whole.
// keep is the guard's word on how much of the old the new has.
func (u *uplink) receiveSnapshot(l *link, in *bufio.Reader, answer replication.Answer, keep replication.Offset) error {
	k := u.links
	if keep == guard.KeepNothing {
		keep = u.sharedOffset(answer)
	}
	var saving *discarding
	err := u.locked(func() (err error) {
		saving, err = k.saveDiscarded(keep)
		return err
	})
	if err != nil {
		return err
	}
	var data *persist.Dataset
	err = replication.ReceiveSnapshot(in, func(body *bufio.Reader) (err error) {
		if data, err = k.disk.ReadSnapshot(u.ctx, body); err != nil && l.isUnfit(err) {
			_ = u.locked(func() error {
				k.node.Diverge("the primary's snapshot does not load: " + err.Error())
				return nil
			})
		}
		return err
	})
	if err == nil {
		err = saving.await(u.ctx)
	}
	if err == nil {
		err = u.locked(func() error {
			if err := u.mayDiscard(saving, data); err != nil {
				return err
			}
			u.Adopt(answer, data.Position.DB, func() { k.host.Adopt(data) })
			k.logger.Info().Int("keys", k.host.Data().Keys.Len()).Msg("The full sync has finished")
			u.beginStream()
			return nil
		})
	}
	if err != nil && data != nil {
		data.Keys.FlushAll()
	}
	return err
}

// beginStream needs the lock.
func (u *uplink) beginStream() {
	k, l := u.links, u.link
	l.s = k.host.OpenStream(l, transport.PeerOf(l.Conn), u.FirstDB())
	k.Acknowledge()
}

func (u *uplink) stream(l *link, in *bufio.Reader) error {
	w := u.links.host.NewFeeder()
	buf := make([]byte, streamWindow)
	for {
		data, n, err := l.s.Line().Read(in, buf)
		w.Feed(l.s, data, n)
		if err != nil {
			return err
		}
		var wanted, behind, paused bool
		_ = u.locked(func() error {
			u.links.stats.ReplicationBytesIn += int64(n)
			wanted, u.ackWanted, behind = u.ackWanted, false, u.links.disk.Behind()
			paused = l.isPaused()
			return nil
		})
		if wanted {
			u.sendAck(l)
		}
		if behind {
			u.await(u.links.disk.Behind)
		}
		for paused && u.await(l.s.Waiting) {
			u.links.withLock(func() { l.s.Line().TakeResumed() })
			w.Feed(l.s, nil, 0)
			u.links.withLock(func() { paused = l.isPaused() })
			notify(l.ackDue)
		}
	}
}

// isPaused reports whether CLIENT PAUSE has left some of the stream unapplied. It needs the lock.
func (l *link) isPaused() bool { return (l.s.Waiting() || l.s.Line().Resumed()) && !l.s.Closed() }

// await leaves the stream with the primary while held, which is called under the lock, is true.
// It returns false if the node has stopped following.
func (u *uplink) await(held func() bool) bool {
	for still := true; still; u.links.withLock(func() { still = held() }) {
		if !background.Sleep(u.ctx, poll) {
			return false
		}
	}
	return true
}

// Acknowledge has a replica tell its primary how far it has got.
func (k *Links) Acknowledge() {
	if u := k.uplink; u != nil && u.link != nil {
		notify(u.link.ackDue)
	}
}

func (u *uplink) keepAcknowledging(ctx context.Context, l *link) {
	for {
		select {
		case <-l.ackDue:
			u.sendAck(l)
		case <-ctx.Done():
			return
		}
	}
}

func (u *uplink) sendAck(l *link) {
	l.acking.Lock()
	defer l.acking.Unlock()
	k := u.links
	l.ack = l.ack[:0]
	_ = u.locked(func() error {
		l.timeout.Store(int64(k.host.Config().ReplTimeout))
		if u.link != l {
			return nil
		}
		if ack, ok := u.Ack(); ok {
			l.ack = ack.Append(l.ack)
		} else {
			l.ack = append(l.ack, '\n')
		}
		return nil
	})
	_ = l.SetWriteDeadline(time.Now().Add(time.Duration(l.timeout.Load())))
	if _, err := l.Write(l.ack); err != nil {
		l.Drop()
	}
}

// isUnfit reports whether a snapshot failed to load for what it holds, and not for what happened to it on the way.
func (l *link) isUnfit(err error) bool {
	return !l.broken && !errors.Is(err, rdb.ErrCorrupt) && !errors.Is(err, rdb.ErrChecksum) && !errors.Is(err, io.ErrUnexpectedEOF)
}
