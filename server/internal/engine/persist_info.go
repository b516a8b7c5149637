package engine

import (
	"errors"
	"syscall"
	"time"

	"picket/internal/repl"
)

// describeDiskError gives the cause without the paths, which are for the log and not for clients.
func describeDiskError(err error) string {
	if errno, ok := errors.AsType[syscall.Errno](err); ok {
		return errno.Error()
	}
	return lineBreaks.Replace(err.Error())
}

func (t *infoText) status(name string, err error) {
	if err != nil {
		t.text(name, "err")
	} else {
		t.text(name, "ok")
	}
}

// seconds returns how long the last run took and how long the present one has, or -1 where there is none.
func (j *job) seconds(now time.Duration) (last, current int64) {
	last, current = -1, -1
	if j.took > 0 {
		last = int64(j.took / time.Second)
	}
	if j.running() {
		current = int64((now - j.began) / time.Second)
	}
	return last, current
}

func (e *Engine) infoPersistence(t *infoText) {
	s, a := &e.disk.saves, &e.disk.aof
	t.flag("loading", e.loading)
	t.flag("async_loading", !e.repl.IsPrimary() && e.repl.Upstream().State == repl.Syncing)

	last, current := s.seconds(e.clock.now)
	t.number("rdb_changes_since_last_save", e.dirty-s.dirty)
	t.flag("rdb_bgsave_in_progress", s.running() || s.wanted)
	t.number("rdb_last_save_time", e.lastSave())
	t.status("rdb_last_bgsave_status", s.err)
	t.number("rdb_last_bgsave_time_sec", last)
	t.number("rdb_current_bgsave_time_sec", current)
	t.number("rdb_saves", s.runs)
	t.count("rdb_last_load_keys_expired", e.disk.load.expired)
	t.count("rdb_last_load_keys_loaded", e.disk.load.keys)

	last, current = a.rewrite.seconds(e.clock.now)
	t.flag("aof_enabled", e.cfg.Appendonly)
	t.flag("aof_rewrite_in_progress", a.rewrite.running())
	t.flag("aof_rewrite_scheduled", a.rewrite.wanted)
	t.number("aof_last_rewrite_time_sec", last)
	t.number("aof_current_rewrite_time_sec", current)
	t.status("aof_last_bgrewrite_status", a.rewrite.err)
	t.number("aof_rewrites", a.rewrite.runs)
	t.number("aof_rewrites_consecutive_failures", a.rewrite.failures)
	t.status("aof_last_write_status", a.progress.Err)
	if a.log != nil {
		p := a.log.Progress()
		t.number("aof_current_size", p.Size)
		t.number("aof_base_size", p.BaseSize)
		t.flag("aof_pending_rewrite", p.Detached)
		t.count("aof_buffer_length", p.Buffered)
	}
	if e.loading {
		e.infoLoading(t)
	}
}

func (e *Engine) infoLoading(t *infoText) {
	done, total := e.disk.load.done.Load(), e.disk.load.total.Load()
	eta := int64(1)
	if done > 0 {
		eta = int64(e.clock.now.Seconds() * float64(max(total-done, 0)) / float64(done))
	}
	t.number("loading_start_time", e.clock.started.Unix())
	t.number("loading_total_bytes", total)
	t.number("loading_loaded_bytes", done)
	t.decimal("loading_loaded_perc", 100*float64(done)/float64(max(total, done, 1)), 2)
	t.number("loading_eta_seconds", eta)
}
