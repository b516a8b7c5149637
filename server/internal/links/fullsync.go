package links

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"strconv"

	"picket/internal/repl"
	"picket/internal/spool"
	"picket/replication"
)

// TransferWindow is how much of a transfer waits in a replica's session at a time.
const TransferWindow = 512 << 10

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

// StartFullSync is repl.Network's.
func (k *Links) StartFullSync(replicas []*repl.Replica, answer replication.Answer, streamed bool) (tail io.Writer, err error) {
	snap, err := k.disk.BeginSnapshot(replicas[0].FunctionsOnly)
	if err != nil {
		return nil, err
	}
	sync := &fullSync{
		snapshot: spool.New(k.host.Config().Dir, 0), stream: spool.New(k.host.Config().Dir, k.host.Config().ReplSpillLimit),
		streamed: streamed, mark: replication.NewID(), taken: make(chan struct{}), transfers: len(replicas),
	}
	k.fullSyncs = append(k.fullSyncs, sync)
	for _, r := range replicas {
		k.startTransfer(downlinkOf(r), sync, answer)
	}
	k.host.Spawn(func() {
		sync.snapshot.Close(snap.Write(sync))
		close(sync.taken)
		k.withLock(k.node.SnapshotTaken)
	})
	return sync.stream, nil
}

// Memory is what waits in memory for replicas.
func (k *Links) Memory() (bytes int64) {
	for _, r := range k.node.Replicas() {
		bytes += int64(downlinkOf(r).s.Memory())
	}
	for _, sync := range k.fullSyncs {
		bytes += sync.snapshot.Memory() + sync.stream.Memory()
	}
	return bytes
}

// Write takes the snapshot's bytes.
func (sync *fullSync) Write(p []byte) (n int, err error) {
	for n < len(p) && err == nil {
		sync.snapshot.Throttle(!sync.streamed)
		var written int
		written, err = sync.snapshot.Write(p[n:min(len(p), n+TransferWindow)])
		n += written
	}
	return n, err
}

// transfer brings one replica from a snapshot to the live stream. Its methods run without the lock.
type transfer struct {
	*fullSync
	links *Links
	r     *Downlink
	ctx   context.Context
	buf   []byte
}

func (k *Links) startTransfer(r *Downlink, sync *fullSync, answer replication.Answer) {
	t := &transfer{fullSync: sync, links: k, r: r, buf: make([]byte, TransferWindow/2)}
	t.ctx, r.cancel = context.WithCancel(k.ctx)
	if !r.Silent {
		r.s.Send(fmt.Appendf(nil, "+FULLRESYNC %s %d\r\n", answer.ID, answer.Offset))
	}
	snapshot, stream := sync.snapshot.NewReader(), sync.stream.NewReader()
	k.host.Spawn(func() {
		err := t.sendSnapshot(snapshot)
		snapshot.Close()
		if err == nil {
			err = t.catchUp(stream)
		}
		stream.Close()
		k.host.Lock()
		defer k.host.Unlock()
		if sync.transfers--; sync.transfers == 0 {
			k.fullSyncs = slices.DeleteFunc(k.fullSyncs, func(other *fullSync) bool { return other == sync })
		}
		if errors.Is(err, spool.ErrFull) {
			err = fmt.Errorf("%w; see repl-spill-limit", err)
		}
		if err != nil && !r.s.Closed() {
			k.logger.Warn().Err(err).Stringer("replica", r.Addr).Msg("A full sync has failed")
			r.s.Abort()
		}
	})
}

// when waits until ready, which is called under the lock, returns true.
func (t *transfer) when(ready func() bool) error {
	for {
		t.links.host.Lock()
		done := t.ctx.Err() == nil && ready()
		t.links.host.Unlock()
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
		if t.r.s.Pending() >= TransferWindow {
			return false
		}
		if t.r.State == repl.Waiting {
			t.links.node.SnapshotBegun(t.r.Replica)
			t.r.lastProgress = t.links.host.Now()
		}
		t.r.s.Send(p)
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
	k, r := t.links, t.r
	err := t.when(func() bool {
		if r.SnapshotOnly {
			r.s.CloseAfterReply()
			return true
		}
		k.node.SnapshotSent(r.Replica)
		// Redis sees the end mark only at the end of a read, so nothing may follow it until it has loaded.
		return r.Acknowledged || !t.streamed
	})
	for err == nil && !r.SnapshotOnly {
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

// goLive switches the replica to the journal itself, if little is left in the spool.
func (t *transfer) goLive(stream *spool.Reader) (live bool, err error) {
	k := t.links
	k.host.Lock()
	defer k.host.Unlock()
	if err := t.ctx.Err(); err != nil {
		return false, err
	}
	k.node.Journal.Commit()
	left, err := stream.Unread()
	if err != nil || left > int64(len(t.buf)) {
		return false, err
	}
	if _, err := io.ReadFull(stream, t.buf[:left]); err != nil {
		return false, err
	}
	t.r.s.Send(t.buf[:left])
	k.node.GoLive(t.r.Replica)
	return true, nil
}
