package engine

import (
	"time"

	"picket/internal/background"
)

const (
	// slice bounds how long background work keeps clients waiting.
	slice = 250 * time.Microsecond
	// lingerLimit is how long a closing session has to collect its last replies.
	lingerLimit = 10 * time.Second
)

// runCron does the periodic work, hz times a second, without the lock.
func (e *Engine) runCron() {
	period := time.Millisecond
	var lastSecond, lastClientCheck time.Duration
	for background.Sleep(e.ctx, period) {
		e.lock()
		period = time.Second / time.Duration(min(max(e.cfg.Hz, 1), 500))
		// With many clients, look at them less often: a check takes about 50 ns each.
		if e.clock.now-lastClientCheck >= min(time.Duration(len(e.sessions.byID))*100*time.Microsecond, time.Second) {
			lastClientCheck = e.clock.now
			e.checkClients()
		}
		e.stats.Sample(e.clock.now, e.usedMemory(), e.overMemory())
		e.checkExporter()
		e.tracking.Trim(e.cfg.TrackingTableMaxKeys)
		e.reclaimer.CollectDeleted()
		if !e.loading {
			e.disk.Tick(e.stopping != nil)
			e.cluster.Tick()
			if e.clock.now-lastSecond >= time.Second {
				lastSecond = e.clock.now
				e.repl.Tick(e.pause.levels[pausedForShutdown] != notPaused)
				e.links.Acknowledge()
			}
		}
		sweep, sharded := e.reclaimer.Sweeper(), e.cluster.Active()
		e.unlock()

		e.inSlices(period/2, func() bool {
			more := sweep()
			e.stats.ExpiryTime += e.clock.advance()
			return more
		})
		e.inSlices(period/2, func() bool { return e.overMemory() && e.makeRoom() && e.mayAppend() })
		if sharded {
			e.inSlices(period/2, e.cluster.Sweep)
		}
		e.inSlices(period/4, func() bool { return !e.loading && e.keys.Tidy() })
	}
}

// inSlices calls step under the lock until it returns false or budget is spent, and lets clients in between slices.
func (e *Engine) inSlices(budget time.Duration, step func() (more bool)) {
	for more, spent := true, time.Duration(0); more && spent < budget; {
		e.lock()
		began := e.clock.now
		for more && e.clock.now-began < slice {
			more = step()
			e.clock.advance()
		}
		spent += e.clock.now - began
		e.unlock()
		// Locking again at once would overtake the goroutines that the unlock woke.
		more = more && background.Sleep(e.ctx, slice/4)
	}
}

func (e *Engine) checkClients() {
	for s := range e.sessions.all {
		if s.origin != fromClient {
			continue
		}
		s.enforceOutputLimit()
		s.recount()
		switch {
		case s.closing && s.Held() == 0 && e.clock.now-s.closingSince > lingerLimit:
			s.drop()
		case e.cfg.Timeout > 0 && e.clock.now-s.lastUsed > e.cfg.Timeout && s.mayTimeOut():
			e.logger.Debug().Str("client", s.Addr).Msg("Closing an idle client")
			s.drop()
		}
	}
	e.evictClients()
}

func (s *session) mayTimeOut() bool {
	return s.wait == nil && s.Held() == 0 && !s.isReplica() && !s.monitor && !s.subs.Any()
}
