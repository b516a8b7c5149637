package cluster

import (
	"context"
	"errors"
	"fmt"
	"io"
	"runtime"
	"strings"
	"time"

	"picket/internal/background"
	"picket/internal/resp"
	"picket/internal/shard"
	"picket/internal/slots"
	"picket/internal/spool"
	"picket/server/internal/command"
	"picket/server/internal/family/scripting"
	"picket/server/internal/keyspace"
	"picket/server/internal/report"
)

const (
	// partSize bounds the work that the target does under its lock at once, and window the parts on their way.
	partSize = 96 << 10
	window   = 4
	// closeBehind is how short a round of catching up has to be before the slots are held, unless rounds have stopped getting shorter.
	closeBehind = 5 * time.Millisecond
	retryPause  = 20 * time.Millisecond
	// keysPerStep is how many keys a pass looks at under the lock at once.
	keysPerStep = 1024
)

// export is the source's side of one attempt. Its methods run without the lock, on one goroutine.
type export struct {
	cluster *Cluster
	offer   *shard.Offer
	slots   slots.Set
	// ctx ends when the attempt is decided or given up.
	ctx    context.Context
	cancel context.CancelFunc

	target *peer
	// out is the commands that have yet to be sent, and unanswered counts the parts that the target has yet to take.
	out        []byte
	wire       []byte
	unanswered int
	sentAt     time.Time

	// journal is what has been written since the snapshot, and unparsed the start of a command from there.
	journal  *spool.Reader
	unparsed []byte
	parser   resp.Parser
}

// startExport needs the lock.
func (c *Cluster) startExport(offer *shard.Offer) {
	c.endExport()
	x := &export{cluster: c, offer: offer, slots: offer.Table.Covered(), parser: resp.Parser{MaxBulk: keyspace.MaxBytes}}
	x.ctx, x.cancel = context.WithCancel(c.ctx)
	c.export = x
	c.host.Spawn(func() {
		err := x.run()
		c.withLock(func() {
			if err != nil {
				c.shard.GiveUp(offer.Attempt, err)
			} else {
				c.shard.Ready(c.host.Now(), offer.Attempt)
			}
			c.Step()
		})
		if x.journal != nil {
			x.journal.Close()
		}
	})
}

// endExport needs the lock.
func (c *Cluster) endExport() {
	if x := c.export; x != nil {
		c.export, c.node.Journal.Tap = nil, nil
		x.cancel()
	}
}

// locked runs f under the lock, unless the attempt has ended.
func (x *export) locked(f func() error) (err error) {
	x.cluster.withLock(func() {
		if x.cluster.CatchUp(); x.ctx.Err() != nil || !x.cluster.shard.Sends(x.offer.Attempt) {
			err = context.Canceled
		} else {
			err = f()
		}
	})
	return err
}

// run returns nil once the target is ready.
func (x *export) run() error {
	for _, step := range []func() error{x.open, x.sendSnapshot, x.catchUp} {
		if err := step(); err != nil {
			return err
		}
	}
	libraries, err := x.hold()
	if err == nil {
		err = x.sendJournal()
	}
	if err == nil {
		_, err = x.target.call(verbEnd, append([]string{string(x.offer.Attempt)}, libraries...)...)
	}
	return err
}

// open has the target accept the offer, and waits out refusals that pass.
func (x *export) open() error {
	c := x.cluster
	for deadline := time.Now().Add(shard.SilenceLimit); ; {
		reply, err := x.propose()
		if err == nil {
			return x.accepted(reply)
		}
		if x.target != nil {
			x.target.hangUp()
		}
		if r, ok := errors.AsType[refusal](err); ok && isLoginRefusal(r) {
			return fmt.Errorf("ERR The target refuses this shard's masteruser and masterauth, which need +%s: %w", strings.ToLower(slots.ShardCommand), err)
		} else if ok && !strings.HasPrefix(string(r), "TRYAGAIN") || time.Now().After(deadline) || !background.Sleep(x.ctx, retryPause) {
			return err
		}
		c.withLock(func() { c.noteTrouble(x.offer.To, err) })
	}
}

func isLoginRefusal(r refusal) bool {
	code, _, _ := strings.Cut(string(r), " ")
	return code == "NOAUTH" || code == "WRONGPASS" || code == "NOPERM"
}

func (x *export) propose() (reply resp.Value, err error) {
	args := []string{slots.Encode(x.offer)}
	x.cluster.withLock(func() { args = append(args, scripting.Sources(x.cluster.host.Data().Functions)...) })
	if x.target, err = x.cluster.dial(x.ctx, x.offer.To); err != nil {
		return reply, err
	}
	return x.target.call(verbOffer, args...)
}

// accepted takes the target's Welcome, and the memory that it has left, which is negative if it has no limit.
func (x *export) accepted(reply resp.Value) error {
	if len(reply.Items) < 2 {
		return errors.New("ERR The target's answer is malformed")
	}
	welcome, err := slots.Decode[shard.Welcome](reply.Items[0].Text)
	if err != nil {
		return fmt.Errorf("ERR %w", err)
	}
	room, all := reply.Items[1].Int, int64(0)
	x.sentAt = time.Now()
	err = x.locked(func() error {
		x.cluster.shard.Welcomed(x.offer.Attempt, welcome)
		all = int64(x.cluster.host.Data().Keys.Memory())
		return nil
	})
	if err != nil || room < 0 || all <= room {
		return err
	}
	need, err := x.measure()
	if err == nil && need > room {
		return fmt.Errorf("ERR The target lacks the memory: these slots take %s, and its maxmemory leaves %s", report.Bytes(need), report.Bytes(room))
	}
	return err
}

func (x *export) measure() (bytes int64, err error) {
	for cursor, first := uint64(0), true; err == nil && (first || cursor != 0); first = false {
		runtime.Gosched()
		err = x.locked(func() error {
			table := x.cluster.host.Data().Keys.DB(0)
			cursor = table.ScanIn(&x.slots, cursor, keysPerStep, func(key []byte) { bytes += int64(table.MemoryOf(key)) })
			return nil
		})
		if err == nil {
			err = x.keepAlive()
		}
	}
	return bytes, err
}

func (x *export) sendSnapshot() error {
	c := x.cluster
	var snap *keyspace.Snapshot
	err := x.locked(func() (err error) {
		c.node.Journal.Commit()
		if snap, err = c.host.Data().Keys.SnapshotOf(&x.slots); err == nil {
			tap := spool.New(c.host.Config().Dir, c.host.Config().ReplSpillLimit)
			x.journal, c.node.Journal.Tap = tap.NewReader(), tap
		}
		return err
	})
	var batch keyspace.Batch
	enc := encoder{emit: x.add}
	for more, sent := snap != nil, 0; more; {
		runtime.Gosched() // clients go first where cores are few
		c.withLock(func() {
			if c.shard.Sent(x.offer.Attempt, sent); err != nil {
				snap.Abandon()
			}
			more = snap.Next(&batch)
		})
		for item := range batch.All {
			if sent++; err == nil {
				err = enc.encode(item.Key, item.Value)
			}
		}
		if err == nil {
			err = errors.Join(enc.flush(), x.keepAlive())
		}
	}
	return err
}

// catchUp sends the journal in rounds, each of which carries what was written during the last.
func (x *export) catchUp() error {
	for last := shard.SilenceLimit; ; {
		began := time.Now()
		if err := x.sendJournal(); err != nil {
			return err
		}
		took := time.Since(began)
		if took < closeBehind || took >= last && took < shard.HoldLimit/8 {
			return nil
		}
		last = took
	}
}

// hold stops the commands on the slots, once none is half done, and returns the function libraries as they are then.
func (x *export) hold() (libraries []string, err error) {
	c := x.cluster
	for held := false; ; {
		err = x.locked(func() error {
			if held = c.host.MayAppend(); held { // a MIGRATE that is under way pauses writes
				c.shard.Hold(c.host.Now(), x.offer.Attempt)
				libraries = scripting.Sources(c.host.Data().Functions)
			}
			return nil
		})
		if held || err != nil {
			return libraries, err
		}
		background.Sleep(x.ctx, retryPause)
		if err = x.sendJournal(); err != nil {
			return nil, err
		}
	}
}

// sendJournal sends the slots' part of what has been committed so far, and waits until the target's group holds it.
func (x *export) sendJournal() error {
	unread, err := x.journal.Unread()
	for unread > 0 && err == nil {
		n := int(min(unread, partSize))
		x.unparsed = append(x.unparsed, make([]byte, n)...)
		if _, err = io.ReadFull(x.journal, x.unparsed[len(x.unparsed)-n:]); err == nil {
			unread, err = unread-int64(n), errors.Join(x.filter(), x.keepAlive())
		}
	}
	if errors.Is(err, spool.ErrFull) {
		return errors.New("ERR Writes came faster than the slots could be sent, and went over repl-spill-limit")
	}
	// The target answers a part when the one before is committed, so an empty one follows the last.
	for i := 0; i < 2 && err == nil; i++ {
		err = x.sendPart()
	}
	if err != nil {
		return err
	}
	return x.awaitAnswers(0)
}

// filter passes on the whole commands in unparsed that change keys of the slots. Each command of the journal keeps to one slot that is served.
func (x *export) filter() error {
	var args [][]byte
	var refs []command.KeyRef
	for rest := x.unparsed; ; {
		var size int
		var err error
		if args, size, err = x.parser.Parse(rest, args[:0]); size == 0 {
			x.unparsed = x.unparsed[:copy(x.unparsed, rest)]
			return err
		}
		if spec := x.cluster.host.Spec(args); spec != nil && spec.Flags.Has(command.Write|command.MayReplicate) {
			if refs = spec.AppendKeys(refs[:0], args); len(refs) > 0 && x.slots.Has(slots.Of(args[refs[0].Index])) {
				err = x.add(rest[:size])
			}
		}
		if rest = rest[size:]; err != nil {
			return err
		}
	}
}

// add queues bytes for the target, and sends every full part.
func (x *export) add(commands []byte) error {
	for len(commands) > 0 {
		n := min(len(commands), partSize-len(x.out))
		if x.out, commands = append(x.out, commands[:n]...), commands[n:]; len(x.out) == partSize {
			if err := x.sendPart(); err != nil {
				return err
			}
		}
	}
	return nil
}

func (x *export) keepAlive() error {
	if time.Since(x.sentAt) < shard.SilenceLimit/10 {
		return x.ctx.Err()
	}
	return x.sendPart()
}

func (x *export) sendPart() error {
	x.wire = resp.AppendCommand(x.wire[:0], []byte(slots.ShardCommand), []byte(verbData), []byte(x.offer.Attempt), x.out)
	x.out, x.unanswered, x.sentAt = x.out[:0], x.unanswered+1, time.Now()
	if err := x.target.Send(x.wire); err != nil {
		return err
	}
	return x.awaitAnswers(window - 1)
}

func (x *export) awaitAnswers(left int) error {
	for ; x.unanswered > left; x.unanswered-- {
		if _, err := x.target.reply(); err != nil {
			return err
		}
	}
	return nil
}
