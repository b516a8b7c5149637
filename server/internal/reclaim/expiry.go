package reclaim

import "picket/server/internal/family/hashes"

const (
	// Each tick reads at least this many deadlines in each database, times active-expire-effort, if that many may be due.
	sweepFloor = 2000
	// Beyond that the sweep goes on while more than one in this many is due.
	sweepYield = 20
	// hashesPerStep is how many hashes lose expired fields in one step.
	hashesPerStep = 16
)

// Sweeper returns one tick's search for expired keys, as a step to repeat while it returns true.
func (r *Reclaimer) Sweeper() func() bool {
	left, read := r.host.Keys().Databases(), 0
	return func() bool {
		if r.SweepDisabled || !r.host.MayAppend() {
			return false
		}
		n, found, roundEnded := r.sweep(r.db)
		read += n
		moreFields := r.sweepFields(r.db)
		fruitful := found*sweepYield > n || read < sweepFloor*r.host.Config().ActiveExpireEffort
		if (roundEnded || !fruitful) && !moreFields {
			r.db, read = (r.db+1)%r.host.Keys().Databases(), 0
			left--
		}
		return left > 0
	}
}

func (r *Reclaimer) sweep(db int) (read, found int, roundEnded bool) {
	due := &r.due
	due.Reset()
	c := r.host.Call(db)
	read, roundEnded = c.Table().Sweep(c.Now, due)
	for key := range due.All {
		r.host.Expire(db, key)
		r.host.EndUnit()
	}
	return read, due.Len(), roundEnded
}

// sweepFields reports whether another step is worth taking.
func (r *Reclaimer) sweepFields(db int) (more bool) {
	due, c := &r.due, r.host.Call(db)
	due.Reset()
	r.host.Keys().Settle()
	c.Table().SweepElements(c.Now, hashesPerStep, due)
	for key := range due.All {
		hashes.ExpireFields(c, key)
		r.host.EndUnit()
	}
	r.host.Keys().Settle()
	return due.Len() > 0
}

// SweepAll removes every key that is past its deadline, and counts them.
func (r *Reclaimer) SweepAll() (expired int) {
	for db := 0; db < r.host.Keys().Databases() && r.host.MayAppend(); {
		_, found, roundEnded := r.sweep(db)
		if expired += found; roundEnded {
			db++
		}
	}
	return expired
}
