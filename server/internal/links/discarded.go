package links

import (
	"bufio"
	"context"
	"fmt"
	"io"
	"strconv"
	"time"

	"picket/internal/guard"
	"picket/internal/listen"
	"picket/internal/resp"
	"picket/replication"
	"picket/server/internal/persist"
)

// historyTimeout bounds the question about a primary's history. Without an answer, all the data is saved.
const historyTimeout = 2 * time.Second

// discarding is the saving of writes that a full sync is about to discard.
type discarding struct {
	// what keeps a sync that is tried again from saving the same writes again.
	what discarded
	// done is closed once err and outcome, which is for INFO, are set.
	done    chan struct{}
	err     error
	outcome string
}

// discarded names the part of some data that comes after offset keep.
type discarded struct {
	history string
	dirty   int64
	keep    replication.Offset
}

func (k *Links) holdsData() bool {
	return k.host.Data().Keys.Len() > 0 || len(k.host.Data().Functions.All()) > 0
}

// sharedOffset returns how much of this node's stream the primary has, when the guard knows of nothing.
// Outside a protected group, only the primary's INFO tells a node that has fallen behind from one that is ahead.
// It runs without the lock.
func (u *uplink) sharedOffset(answer replication.Answer) replication.Offset {
	k := u.links
	var ours replication.History
	var end replication.Offset
	var user, password string
	k.withLock(func() {
		if k.node.HasHistory() && k.holdsData() {
			ours, end, user, password = k.node.Journal.History(), k.node.Journal.Offset(), k.host.Config().Masteruser, k.host.Config().Masterauth
		}
	})
	if ours.ID == "" {
		return guard.KeepNothing
	}
	theirs, err := u.askHistory(user, password)
	if err != nil {
		k.logger.Warn().Err(err).Msg("Cannot tell whether the primary has this node's writes; allow its replication user INFO")
	}
	if theirs.ID != answer.ID {
		theirs = replication.History{ID: answer.ID}
	}
	if shared, ok := replication.Shared(ours, end, theirs, answer.Offset); ok {
		return shared
	}
	return guard.KeepNothing
}

func (u *uplink) askHistory(user, password string) (replication.History, error) {
	conn, err := u.links.host.Dial(u.ctx, dialTimeout, u.Addr.String())
	if err != nil {
		return replication.History{}, err
	}
	ctx, cancel := context.WithTimeout(u.ctx, historyTimeout)
	defer cancel()
	context.AfterFunc(ctx, func() { _ = listen.Socket(conn).Close() })
	return replication.AskHistory(bufio.NewReader(conn), conn, user, password)
}

// saveDiscarded starts to save the writes after an offset, and returns nil if there are none.
// They go to a file that redis-cli --pipe replays or, if the backlog no longer has them, the data as a whole to an RDB.
func (k *Links) saveDiscarded(keep replication.Offset) (*discarding, error) {
	k.node.Journal.Commit()
	if keep == guard.KeepNothing && !k.holdsData() || k.node.Journal.LastChange().Offset <= keep {
		return nil, nil
	}
	d := &discarding{what: discarded{k.node.Journal.History().ID, k.disk.Changes, keep}, done: make(chan struct{})}
	if last := k.discarding; last != nil && last.what == d.what && last.err == nil {
		return last, nil
	}
	name := fmt.Sprintf("discarded-%d-%s", k.announcedPort(), time.Now().UTC().Format("20060102T150405.000Z"))
	var write func(io.Writer) error
	if k.node.Journal.Backlog().Covers(keep) {
		changes := k.changesAfter(keep)
		if len(changes) == 0 {
			return nil, nil
		}
		commands := append(resp.AppendCommand(nil, "SELECT", strconv.Itoa(k.node.Journal.DBAt(keep))), changes...)
		name, write = name+".resp", func(w io.Writer) error {
			_, err := w.Write(commands)
			return err
		}
	} else {
		snap, err := k.disk.BeginSnapshot(false)
		if err != nil {
			return nil, fmt.Errorf("saving the writes that the new primary lacks: %w", err)
		}
		name, write = name+".rdb", snap.Write
	}
	path := k.host.Config().Path(name)
	k.discarding = d
	k.host.Spawn(func() {
		defer close(d.done)
		err := persist.ReplaceFile(path, write)
		k.host.Lock()
		defer k.host.Unlock()
		if d.err, d.outcome = err, "saved as "+name; err != nil {
			d.outcome = "not saved, " + persist.Describe(err)
			k.logger.Error().Err(err).Msg("Could not save the writes that the new primary lacks")
			return
		}
		k.logger.Warn().Str("file", path).Msg("Saved writes that the new primary lacks, before discarding them")
	})
	return d, nil
}

// await waits, without the lock, until the file is written or has failed.
func (d *discarding) await(ctx context.Context) error {
	if d == nil {
		return nil
	}
	select {
	case <-d.done:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

// mayDiscard says why a snapshot must not replace writes of which the disk would take no copy.
func (u *uplink) mayDiscard(d *discarding, next *persist.Dataset) error {
	if d == nil || d.err == nil {
		return nil
	}
	if !u.MayDiscardUnsaved(d.what.keep, next.Keys.Len() == 0) {
		return fmt.Errorf("this node has writes that the primary lacks, and cannot save them (%s); "+
			"mend its disk, or give them up with CONFIG SET write-safety none", persist.Describe(d.err))
	}
	d.outcome = "lost, " + persist.Describe(d.err)
	u.links.logger.Error().Err(d.err).Msg("Discarding writes that the new primary lacks, with no copy")
	return nil
}

// changesAfter returns the backlog from an offset on, without heartbeats.
func (k *Links) changesAfter(offset replication.Offset) (out []byte) {
	parser := resp.Parser{MaxBulk: int64(k.node.Journal.Backlog().Len())}
	for stream := k.node.Journal.Backlog().AppendAfter(nil, offset); ; {
		args, size, _ := parser.Parse(stream, nil)
		if size == 0 {
			return append(out, stream...)
		}
		if len(args) > 0 && !k.host.IsHeartbeat(args) {
			out = append(out, stream[:size]...)
		}
		stream = stream[size:]
	}
}
