package engine

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"net"
	"strconv"
	"sync"
	"sync/atomic"
	"time"

	"picket/internal/config"
	"picket/internal/guard"
	"picket/internal/resp"
	"picket/replication"
)

// linkState is spelled as ROLE spells it.
type linkState string

const (
	linkDown        linkState = "connect"
	linkHandshaking linkState = "connecting"
	linkSyncing     linkState = "sync"
	linkConnected   linkState = "connected"
)

const (
	firstRetry = 5 * time.Millisecond
	// A failed connection is tried again within lastRetry. A full sync is costly for the primary: after one that fails, or a
	// divergence, the wait doubles from syncRetry to lastSyncRetry, until a link has lasted for steadyLink.
	lastRetry     = 100 * time.Millisecond
	syncRetry     = time.Second
	lastSyncRetry = 30 * time.Second
	steadyLink    = time.Minute
	dialTimeout   = 2 * time.Second
	holdPoll      = 5 * time.Millisecond
	streamWindow  = 256 << 10
)

// valkeyVersion is the latest Valkey whose snapshots package rdb reads.
const valkeyVersion = "9.0.0"

// upstream is a replica's end of replication: one primary, and one connection after another to it.
type upstream struct {
	engine *Engine
	addr   config.Address
	// ctx ends when the node stops following this primary. From then on nothing here touches the engine.
	ctx    context.Context
	cancel context.CancelFunc

	state linkState
	// downSince is when the last connection ended, or 0 if there has been none.
	downSince time.Duration
	problem   string
	// link is the connection, while the state is linkSyncing or linkConnected.
	link *link
	// transaction is the stream since a MULTI. It counts only once its EXEC has come.
	transaction []byte
	ackWanted   bool
	// lacksDB means that the stream, as a snapshot left it, has a database selected that this node does not have.
	lacksDB bool
	// syncDelay is the last wait before another full sync, or 0.
	syncDelay time.Duration
	// declined means that the guard has turned down the snapshot that the last connection was offered.
	declined bool
}

// link is one connection to a primary, and the transport of its session.
type link struct {
	net.Conn
	timeout  atomic.Int64
	received atomic.Int64
	// broken is set, for the reader, once a read has failed.
	broken bool
	s      *session
	// ackDue asks for an acknowledgement, and acking lets one be written at a time.
	ackDue chan struct{}
	acking sync.Mutex
	ack    resp.Writer
}

func (l *link) Read(p []byte) (int, error) {
	_ = l.SetReadDeadline(time.Now().Add(time.Duration(l.timeout.Load())))
	n, err := l.Conn.Read(p)
	l.received.Add(int64(n))
	l.broken = err != nil
	return n, err
}

func (l *link) wake()  {}
func (l *link) yield() {}
func (l *link) close() { _ = socketOf(l.Conn).Close() }

func (e *Engine) newUpstream(addr config.Address) *upstream {
	u := &upstream{engine: e, addr: addr, state: linkDown}
	u.ctx, u.cancel = context.WithCancel(e.ctx)
	if e.ctx.Err() == nil {
		e.spawn(u.run)
	}
	return u
}

// detach stops following. The offset stays where it is.
func (u *upstream) detach() {
	u.cancel()
	u.disconnect()
}

func (u *upstream) disconnect() {
	if u.state == linkConnected {
		u.downSince = u.engine.clock.now
		u.link.s.close()
	}
	u.state, u.link, u.transaction = linkDown, nil, nil
}

// locked runs f under the lock, unless the node has stopped following this primary.
func (u *upstream) locked(f func() error) error {
	u.engine.lock()
	defer u.engine.unlock()
	if err := u.ctx.Err(); err != nil {
		return err
	}
	return f()
}

// run and the methods that it calls do not hold the lock.
func (u *upstream) run() {
	e := u.engine
	for delay := firstRetry; ; {
		cause := u.connect()
		err := u.locked(func() error {
			delay = u.nextDelay(delay)
			if u.state == linkConnected && e.hasDiverged() {
				cause = errors.New("this replica has diverged")
			}
			if problem := describeProblem(cause); problem != u.problem {
				u.problem = problem
				e.logger.Warn().Str("primary", hostPort(u.addr)).Str("cause", problem).Msg("No link with the primary; the data is kept")
			}
			u.disconnect()
			e.failoverLinkFailed(cause)
			return nil
		})
		if err != nil || !sleep(u.ctx, delay) {
			return
		}
	}
}

// nextDelay returns the wait after a connection that has just ended. It needs the lock.
func (u *upstream) nextDelay(last time.Duration) time.Duration {
	connected := u.state == linkConnected
	if connected && u.engine.clock.now-u.link.s.created >= steadyLink {
		u.syncDelay = 0
	}
	switch {
	case u.state == linkSyncing, connected && u.engine.hasDiverged():
		u.syncDelay = min(max(2*u.syncDelay, syncRetry), lastSyncRetry)
		return u.syncDelay
	case connected:
		return firstRetry
	case u.declined: // perhaps only for the moment of an election
		u.declined = false
		return min(2*last, syncRetry)
	}
	return min(2*last, lastRetry)
}

// describeProblem leaves out the local port, so that a repeated failure reads the same.
func describeProblem(err error) string {
	if op := (*net.OpError)(nil); errors.As(err, &op) {
		return op.Op + ": " + op.Err.Error()
	}
	return err.Error()
}

// connect lasts as long as one connection, and returns why that ended.
func (u *upstream) connect() error {
	ctx, end := context.WithCancel(u.ctx)
	defer end()
	conn, err := dialWithin(ctx, dialTimeout, u.engine.listeners.Dial, hostPort(u.addr))
	if err != nil {
		return err
	}
	l := &link{Conn: conn, ackDue: make(chan struct{}, 1)}
	context.AfterFunc(ctx, l.close)
	in := bufio.NewReaderSize(l, streamWindow)

	answer, welcome, err := u.handshake(l, in)
	if err != nil {
		return err
	}
	u.engine.spawn(func() { u.keepAcknowledging(ctx, l) })
	var keep replication.Offset
	err = u.locked(func() (err error) {
		if keep, err = u.engine.safety.guard.AcceptSync(u.engine.clock.now, welcome, answer.ID, answer.Offset); err == nil {
			u.accept(l, answer)
		}
		u.declined = err != nil && answer.Full
		return err
	})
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

func (u *upstream) handshake(l *link, in *bufio.Reader) (answer replication.Answer, welcome string, err error) {
	e := u.engine
	var req replication.Request
	err = u.locked(func() error {
		u.state = linkHandshaking
		l.timeout.Store(int64(e.cfg.ReplTimeout))
		req = replication.Request{
			User: e.cfg.Masteruser, Password: e.cfg.Masterauth,
			ListeningPort: e.announcedPort(), Address: e.cfg.ReplicaAnnounceIP, Version: valkeyVersion,
			Options:  []string{guard.HandshakeOption, e.safety.guard.Greeting()},
			Failover: e.repl.failover != nil,
		}
		if e.repl.hasHistory && !e.hasDiverged() {
			req.ID, req.Offset = e.log.history.ID, e.log.offset()
		}
		return nil
	})
	if err != nil {
		return answer, "", err
	}
	req.Vet = func(reply string, refused bool) error {
		if !refused {
			welcome = reply
		}
		return u.locked(func() error { return e.safety.guard.CheckUpstream(welcome) })
	}
	answer, err = replication.Handshake(in, l, req)
	return answer, welcome, err
}

func (e *Engine) announcedPort() int {
	switch {
	case e.cfg.ReplicaAnnouncePort != 0:
		return e.cfg.ReplicaAnnouncePort
	case e.cfg.TLS.Replication && e.cfg.TLS.Port != 0:
		return e.cfg.TLS.Port
	}
	return e.cfg.Port
}

// accept acts, under the lock, on the reply to PSYNC.
func (u *upstream) accept(l *link, answer replication.Answer) {
	e := u.engine
	e.endFailover()
	u.link = l
	if answer.Full {
		u.state = linkSyncing
		e.logger.Info().Str("primary", hostPort(u.addr)).Int64("offset", answer.Offset).Msg("Receiving a snapshot")
		return
	}
	if answer.ID != e.log.history.ID {
		e.forkHistory(answer.ID)
		e.dropReplicas()
	}
	e.logger.Info().Str("primary", hostPort(u.addr)).Int64("offset", answer.Offset).Msg("Resumed by partial resync")
	u.beginStream(false)
}

// receiveSnapshot loads beside the old data, which stays, and is served, until the new is known to be whole.
// keep is the guard's word on how much of the old the new has.
func (u *upstream) receiveSnapshot(l *link, in *bufio.Reader, answer replication.Answer, keep replication.Offset) error {
	e := u.engine
	if keep == guard.KeepNothing {
		keep = u.sharedOffset(answer)
	}
	var saving *discarding
	err := u.locked(func() (err error) {
		saving, err = e.saveDiscarded(keep)
		return err
	})
	if err != nil {
		return err
	}
	var data *dataset
	err = replication.ReceiveSnapshot(in, func(body *bufio.Reader) (err error) {
		if data, err = e.readSnapshot(u.ctx, body); err != nil && l.isUnfit(err) {
			_ = u.locked(func() error {
				e.diverge("the primary's snapshot does not load: " + err.Error())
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
			if err := e.mayDiscard(saving, data); err != nil {
				return err
			}
			e.commit()
			e.dropReplicas()
			e.adopt(data)
			position := data.position
			position.ReplID, position.Offset = answer.ID, answer.Offset
			e.restorePosition(position)
			e.dataReplaced()
			e.logger.Info().Int("keys", e.keys.Len()).Msg("The full sync has finished")
			u.beginStream(true)
			return nil
		})
	}
	if err != nil && data != nil {
		data.keys.FlushAll()
	}
	return err
}

// beginStream needs the lock.
func (u *upstream) beginStream(full bool) {
	e, l := u.engine, u.link
	l.s = e.newSession(l, describe(l.Conn), fromPrimary)
	if u.lacksDB = e.log.unitDB >= e.keys.Databases(); !u.lacksDB {
		l.s.db = e.log.unitDB
	}
	u.state, u.problem = linkConnected, ""
	e.safety.guard.Synced(e.clock.now, full)
	e.acknowledge()
}

func (u *upstream) stream(l *link, in *bufio.Reader) error {
	var w worker
	buf := make([]byte, streamWindow)
	for {
		kept := l.s.prime(buf)
		n, err := in.Read(buf[kept:])
		l.s.feed(&w, buf[:kept+n], n)
		if err != nil {
			return err
		}
		var wanted, behind, paused bool
		_ = u.locked(func() error {
			u.engine.stats.replicationBytesIn += int64(n)
			wanted, u.ackWanted, behind = u.ackWanted, false, u.engine.diskIsBehind()
			paused = l.isPaused()
			return nil
		})
		if wanted {
			u.sendAck(l)
		}
		if behind {
			u.await(u.engine.diskIsBehind)
		}
		for paused && u.await(func() bool { return l.s.wait != nil }) {
			u.engine.withLock(func() { l.s.resumed = false })
			l.s.feed(&w, nil, 0)
			u.engine.withLock(func() { paused = l.isPaused() })
			notify(l.ackDue)
		}
	}
}

// isPaused reports whether CLIENT PAUSE has left some of the stream unapplied. It needs the lock.
func (l *link) isPaused() bool { return (l.s.wait != nil || l.s.resumed) && !l.s.closed }

// await leaves the stream with the primary while held, which is called under the lock, is true.
// It returns false if the node has stopped following.
func (u *upstream) await(held func() bool) bool {
	for still := true; still; u.engine.withLock(func() { still = held() }) {
		if !sleep(u.ctx, holdPoll) {
			return false
		}
	}
	return true
}

// forward puts a command from the primary, which has just been applied or queued, in this node's own log.
func (e *Engine) forward(s *session, cmd *entry, raw []byte) {
	u, l := e.repl.upstream, &e.log
	switch {
	case s.closing:
	case s.txn != nil:
		u.transaction = append(u.transaction, raw...)
	default:
		if l.pending.Buf = append(append(l.pending.Buf, u.transaction...), raw...); !u.lacksDB {
			l.db = s.db
		}
		if u.transaction = u.transaction[:0]; cap(u.transaction) > streamWindow {
			u.transaction = nil
		}
		e.acceptUnit(cmd == nil || cmd.role&roleHeartbeat == 0)
	}
}

// acknowledge has a replica tell its primary how far it has got.
func (e *Engine) acknowledge() {
	if u := e.repl.upstream; u != nil && u.link != nil {
		notify(u.link.ackDue)
	}
}

func (u *upstream) keepAcknowledging(ctx context.Context, l *link) {
	for {
		select {
		case <-l.ackDue:
			u.sendAck(l)
		case <-ctx.Done():
			return
		}
	}
}

func (u *upstream) sendAck(l *link) {
	l.acking.Lock()
	defer l.acking.Unlock()
	e, w := u.engine, &l.ack
	w.Buf = w.Buf[:0]
	_ = u.locked(func() error {
		l.timeout.Store(int64(e.cfg.ReplTimeout))
		switch {
		case u.link != l:
		case u.state == linkConnected:
			e.writeAck(w)
		default: // a sign of life while loading
			w.Buf = append(w.Buf, '\n')
		}
		return nil
	})
	_ = l.SetWriteDeadline(time.Now().Add(time.Duration(l.timeout.Load())))
	if _, err := l.Write(w.Buf); err != nil {
		l.close()
	}
}

func (e *Engine) writeAck(w *resp.Writer) {
	e.commit()
	offset := e.log.offset()
	synced, hasAOF := e.syncedOffset()
	if e.safety.durable && e.safety.guard.Guarded() {
		if !hasAOF {
			synced = 0
		}
		switch {
		case e.disk.aof.progress.Err != nil:
			confirmed := strconv.FormatInt(synced, 10)
			w.Buf = resp.AppendCommand(w.Buf, "REPLCONF", "ACK", confirmed, "FACK", confirmed, "HELD", strconv.FormatInt(offset, 10))
			return
		case !hasAOF:
			w.Buf = append(w.Buf, '\n')
			return
		}
		offset = synced
	}
	var a, b [20]byte
	args := [][]byte{[]byte("REPLCONF"), []byte("ACK"), strconv.AppendInt(a[:0], offset, 10), []byte("FACK"), strconv.AppendInt(b[:0], synced, 10)}
	if !hasAOF {
		args = args[:3]
	}
	w.Buf = resp.AppendCommand(w.Buf, args...)
}
