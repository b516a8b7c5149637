package engine

import (
	"context"
	"errors"
	"fmt"
	"io"
	"strconv"

	"picket/internal/spool"
	"picket/replication"
)

// transferWindow is how much of a transfer waits in a replica's session at a time.
const transferWindow = 512 << 10

// fullSync is one snapshot, and the stream from its offset on, for all the replicas that were waiting for one.
// Both go through spools, so a slow replica holds back neither the snapshot nor the other replicas.
type fullSync struct {
	snapshot, stream *spool.Spool
	// streamed means that the snapshot is sent as it is made and ends with mark. Otherwise its size goes first.
	streamed bool
	mark     string
	// taken is closed once the snapshot is whole, or has failed.
	taken     chan struct{}
	transfers int
}

// startFullSync starts a snapshot if replicas have waited long enough for others to join them.
func (e *Engine) startFullSync() {
	var waiting []*replica
	streamed := e.cfg.ReplDisklessSync
	for _, r := range e.repl.replicas {
		if r.state == replicaWaiting && r.transferCancel == nil && (len(waiting) == 0 || r.functionsOnly == waiting[0].functionsOnly) {
			waiting = append(waiting, r)
			streamed = streamed && r.takesEOF
		}
	}
	if len(waiting) == 0 || e.repl.snapshotting {
		return
	}
	enough := e.cfg.ReplDisklessSyncMaxReplicas > 0 && len(waiting) >= e.cfg.ReplDisklessSyncMaxReplicas
	if streamed && !enough && e.clock.now-waiting[0].since < e.cfg.ReplDisklessSyncDelay {
		return
	}
	snap, err := e.beginSnapshot(waiting[0].functionsOnly)
	if err != nil {
		e.logger.Warn().Err(err).Msg("A full sync has to wait")
		return
	}
	e.log.reselect = true
	sync := &fullSync{
		snapshot: spool.New(e.cfg.Dir, 0), stream: spool.New(e.cfg.Dir, e.cfg.ReplSpillLimit),
		streamed: streamed, mark: replication.NewID(), taken: make(chan struct{}), transfers: len(waiting),
	}
	e.repl.syncs, e.repl.snapshotting = append(e.repl.syncs, sync), true
	e.logger.Info().Int("replicas", len(waiting)).Int64("offset", e.log.offset()).Msg("Starting a full sync")
	for _, r := range waiting {
		e.startTransfer(r, sync)
	}
	e.spawn(func() {
		sync.snapshot.Close(snap.writeTo(sync))
		close(sync.taken)
		e.lock()
		defer e.unlock()
		e.repl.snapshotting = false
		e.startFullSync()
	})
}

// syncMemory is what waits in memory, outside their sessions, for replicas in a full sync.
func (e *Engine) syncMemory() (bytes int64) {
	for _, sync := range e.repl.syncs {
		bytes += sync.snapshot.Memory() + sync.stream.Memory()
	}
	return bytes
}

// Write takes the snapshot's bytes.
func (sync *fullSync) Write(p []byte) (n int, err error) {
	for n < len(p) && err == nil {
		sync.snapshot.Throttle(!sync.streamed)
		var written int
		written, err = sync.snapshot.Write(p[n:min(len(p), n+transferWindow)])
		n += written
	}
	return n, err
}

// transfer brings one replica from a snapshot to the live stream. Its methods run without the lock.
type transfer struct {
	*fullSync
	engine *Engine
	r      *replica
	ctx    context.Context
	buf    []byte
}

func (e *Engine) startTransfer(r *replica, sync *fullSync) {
	t := &transfer{fullSync: sync, engine: e, r: r, buf: make([]byte, transferWindow/2)}
	t.ctx, r.transferCancel = context.WithCancel(e.ctx)
	if !r.silent {
		r.s.send(fmt.Appendf(nil, "+FULLRESYNC %s %d\r\n", e.log.history.ID, e.log.offset()))
	}
	snapshot, stream := sync.snapshot.NewReader(), sync.stream.NewReader()
	e.spawn(func() {
		err := t.sendSnapshot(snapshot)
		snapshot.Close()
		if err == nil {
			err = t.catchUp(stream)
		}
		stream.Close()
		e.lock()
		defer e.unlock()
		if sync.transfers--; sync.transfers == 0 {
			e.repl.syncs = without(e.repl.syncs, sync)
		}
		if errors.Is(err, spool.ErrFull) {
			err = fmt.Errorf("%w; see repl-spill-limit", err)
		}
		if err != nil && !r.s.closed {
			e.logger.Warn().Err(err).Str("replica", r.name()).Msg("A full sync has failed")
			r.s.close()
		}
	})
}

// when waits until ready, which is called under the lock, returns true.
func (t *transfer) when(ready func() bool) error {
	for {
		t.engine.lock()
		done := t.ctx.Err() == nil && ready()
		t.engine.unlock()
		if done {
			return nil
		}
		select {
		case <-t.r.moved:
		case <-t.ctx.Done():
			return t.ctx.Err()
		}
	}
}

// Write queues bytes for the replica, at the pace at which it takes them.
func (t *transfer) Write(p []byte) (int, error) {
	return len(p), t.when(func() bool {
		if t.r.s.pendingOutput() >= transferWindow {
			return false
		}
		if t.r.state == replicaWaiting {
			t.r.state, t.r.lastProgress = replicaReceiving, t.engine.clock.now
		}
		t.r.s.send(p)
		return true
	})
}

func (t *transfer) sendSnapshot(snapshot *spool.Reader) error {
	head, tail := "$EOF:"+t.mark, t.mark
	if !t.streamed {
		select {
		case <-t.taken:
		case <-t.ctx.Done():
			return t.ctx.Err()
		}
		head, tail = "$"+strconv.FormatInt(t.snapshot.Size(), 10), ""
	}
	if _, err := io.WriteString(t, head+"\r\n"); err != nil {
		return err
	}
	if _, err := io.CopyBuffer(t, snapshot, t.buf); err != nil {
		return err
	}
	_, err := io.WriteString(t, tail)
	return err
}

func (t *transfer) catchUp(stream *spool.Reader) error {
	e, r := t.engine, t.r
	err := t.when(func() bool {
		if r.snapshotOnly {
			r.s.closeAfterReply()
			return true
		}
		r.state, r.lastAck = replicaOnline, e.clock.now
		e.countGoodReplicas()
		// Redis sees the end mark only at the end of a read, so nothing may follow it until it has loaded.
		return r.acknowledged || !t.streamed
	})
	for err == nil && !r.snapshotOnly {
		var live bool
		if live, err = t.goLive(stream); live || err != nil {
			return err
		}
		var n int
		if n, err = stream.Read(t.buf); err == nil {
			_, err = t.Write(t.buf[:n])
		}
	}
	return err
}

// goLive switches the replica to the log itself, if little is left in the spool.
func (t *transfer) goLive(stream *spool.Reader) (live bool, err error) {
	e := t.engine
	e.lock()
	defer e.unlock()
	e.commit()
	left, err := stream.Unread()
	if err != nil || left > int64(len(t.buf)) {
		return false, err
	}
	if _, err := io.ReadFull(stream, t.buf[:left]); err != nil {
		return false, err
	}
	t.r.s.send(t.buf[:left])
	t.r.direct = true
	e.logger.Info().Str("replica", t.r.name()).Msg("A replica has finished its full sync")
	return true, nil
}
