package engine

import (
	"time"

	"picket/server/internal/command"
	"picket/server/internal/family/hashes"
	"picket/server/internal/keyspace"
)

type expiry struct {
	// disabled is DEBUG SET-ACTIVE-EXPIRE 0.
	disabled bool
	// db is where the sweep is.
	db  int
	due keyspace.Keys
}

// mayAppend reports whether the node may add to the log of its own accord: to expire or evict.
func (e *Engine) mayAppend() bool {
	return e.repl.Leads() && e.pause.level == notPaused
}

func (e *Engine) expiryMode(s *session, cmd *entry) command.ExpiryMode {
	switch {
	case s.origin != fromClient:
		return command.KeepExpired
	case e.mayAppend():
		return command.DeleteExpired
	case cmd.Flags.Has(command.Write):
		// It is on a writable replica, or a pause or a lapse began within its unit. Unless the
		// removal is logged, whoever replays the write builds on the dead value.
		return command.DeleteExpired
	}
	return command.HideExpired
}

func (e *Engine) expire(db int, key []byte) {
	e.stats.expiredKeys++
	e.drop(db, key, command.ExpiredEvents, "expired")
}

const (
	// Each tick reads at least this many deadlines in each database, times active-expire-effort, if that many may be due.
	sweepFloor = 2000
	// Beyond that the sweep goes on while more than one in this many is due.
	sweepYield = 20
	// hashesPerStep is how many hashes lose expired fields in one step.
	hashesPerStep = 16
)

// expireKeys is the tick's search for expired keys. It returns a step function for inSlices.
func (e *Engine) expireKeys() func() bool {
	left, read := e.keys.Databases(), 0
	return func() bool {
		if e.expiry.disabled || !e.mayAppend() {
			return false
		}
		began := e.clock.now
		n, found, roundEnded := e.sweep(e.expiry.db)
		read += n
		moreFields := e.sweepFields(e.expiry.db)
		fruitful := found*sweepYield > n || read < sweepFloor*e.cfg.ActiveExpireEffort
		if (roundEnded || !fruitful) && !moreFields {
			e.expiry.db, read = (e.expiry.db+1)%e.keys.Databases(), 0
			left--
		}
		e.stats.expiryTime += time.Since(e.clock.started) - began
		return left > 0
	}
}

func (e *Engine) sweep(db int) (read, found int, roundEnded bool) {
	due := &e.expiry.due
	due.Reset()
	read, roundEnded = e.keys.DB(db).Sweep(e.clock.unixMillis(), due)
	for key := range due.All {
		e.expire(db, key)
		e.endUnit()
	}
	return read, due.Len(), roundEnded
}

// sweepFields reports whether another step is worth taking.
func (e *Engine) sweepFields(db int) (more bool) {
	due, c := &e.expiry.due, e.backgroundCall(db)
	due.Reset()
	e.keys.Settle()
	c.Table().SweepElements(c.Now, hashesPerStep, due)
	for key := range due.All {
		hashes.ExpireFields(c, key)
		e.endUnit()
	}
	e.keys.Settle()
	return due.Len() > 0
}
