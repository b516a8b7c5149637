package cluster

import (
	"fmt"
	"time"

	"picket/internal/resp"
	"picket/server/internal/keyspace"
	"picket/server/internal/persist"
)

// janitor removes the keys of slots that are no longer the shard's.
type janitor struct {
	cursor uint64
	found  keyspace.Keys
	del    resp.Writer
	// saving is true while lost keys are being written. After a failure, that is not tried again before retryAt.
	saving  bool
	retryAt time.Duration
}

// Sweep deletes a few keys of the slots that are trash, and reports whether more are left.
func (c *Cluster) Sweep() (more bool) {
	const keysPerSweep = 256
	trash := &c.shard.State().Trash
	if !c.active || trash.IsZero() || !c.host.MayAppend() {
		return false
	}
	j, table := &c.janitor, c.host.Data().Keys.DB(0)
	j.found.Reset()
	if j.cursor = table.ScanIn(trash, j.cursor, keysPerSweep, j.found.Add); j.found.Len() > 0 {
		j.del.Rewind(0)
		j.del.Array(1 + j.found.Len())
		j.del.BulkString("DEL")
		for key := range j.found.All {
			table.Delete(key)
			j.del.Bulk(key)
		}
		c.log(j.del.Buf, j.found.Len())
	}
	if j.cursor == 0 && table.CountIn(trash) == 0 {
		c.Stir()
		return false
	}
	return true
}

// saveLost writes the keys of slots that were lost to a file, as those of discarded writes are.
func (c *Cluster) saveLost() {
	const retryAfter = 10 * time.Second
	j, lost := &c.janitor, c.shard.State().Lost
	if lost.IsZero() || j.saving || c.host.Now() < j.retryAt || !c.host.MayAppend() {
		return
	}
	if (*shardHost)(c).Keys(&lost) == 0 {
		c.shard.Saved(lost)
		return
	}
	snap, err := c.disk.BeginSnapshotOf(&lost)
	if err != nil {
		return
	}
	state := c.shard.State()
	path := c.host.Config().Path(fmt.Sprintf("discarded-%d-%s-slots.rdb", port(new(c.self()), Client{}), time.Now().UTC().Format("20060102T150405.000Z")))
	j.saving = true
	c.host.Spawn(func() {
		err := persist.ReplaceFile(path, snap.Write)
		c.withLock(func() {
			if j.saving = false; err != nil {
				j.retryAt = c.host.Now() + retryAfter
				c.logger.Error().Err(err).Msg("Could not save the keys of slots that this shard has lost; they stay, hidden")
				return
			}
			c.logger.Warn().Str("file", path).Stringer("slots", lost).Msg("Saved the keys of slots that this shard has lost, before deleting them")
			if c.shard.State() == state { // otherwise the keys may have changed since, and are saved again
				c.shard.Saved(lost)
				c.Step()
			}
		})
	})
}
