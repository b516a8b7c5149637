package persist

import (
	"errors"
	"strings"
	"syscall"
	"time"

	"picket/internal/repl"
	"picket/server/internal/report"
)

// Describe gives the cause of a disk's error without the paths, which are for the log and not for clients.
func Describe(err error) string {
	if errno, ok := errors.AsType[syscall.Errno](err); ok {
		return errno.Error()
	}
	return strings.NewReplacer("\r", " ", "\n", " ").Replace(err.Error())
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

// Report writes INFO's persistence section.
func (d *Disk) Report(t *report.Builder, loading bool) {
	s, a := &d.saves, &d.aof
	t.Flag("loading", loading)
	t.Flag("async_loading", !d.node.IsPrimary() && d.node.Upstream().State == repl.Syncing)

	last, current := s.seconds(d.host.Now())
	t.Number("rdb_changes_since_last_save", d.Changes-s.dirty)
	t.Flag("rdb_bgsave_in_progress", s.running() || s.wanted)
	t.Number("rdb_last_save_time", d.lastSave())
	t.Status("rdb_last_bgsave_status", s.err)
	t.Number("rdb_last_bgsave_time_sec", last)
	t.Number("rdb_current_bgsave_time_sec", current)
	t.Number("rdb_saves", s.runs)
	t.Count("rdb_last_load_keys_expired", d.load.expired)
	t.Count("rdb_last_load_keys_loaded", d.load.keys)

	last, current = a.rewrite.seconds(d.host.Now())
	t.Flag("aof_enabled", d.host.Config().Appendonly)
	t.Flag("aof_rewrite_in_progress", a.rewrite.running())
	t.Flag("aof_rewrite_scheduled", a.rewrite.wanted)
	t.Number("aof_last_rewrite_time_sec", last)
	t.Number("aof_current_rewrite_time_sec", current)
	t.Status("aof_last_bgrewrite_status", a.rewrite.err)
	t.Number("aof_rewrites", a.rewrite.runs)
	t.Number("aof_rewrites_consecutive_failures", a.rewrite.failures)
	t.Status("aof_last_write_status", a.progress.Err)
	if a.log != nil {
		p := a.log.Progress()
		t.Number("aof_current_size", p.Size)
		t.Number("aof_base_size", p.BaseSize)
		t.Flag("aof_pending_rewrite", p.Detached)
		t.Count("aof_buffer_length", p.Buffered)
	}
	if loading {
		d.infoLoading(t)
	}
}

func (d *Disk) infoLoading(t *report.Builder) {
	done, total := d.load.done.Load(), d.load.total.Load()
	eta := int64(1)
	if done > 0 {
		eta = int64(d.host.Now().Seconds() * float64(max(total-done, 0)) / float64(done))
	}
	t.Number("loading_start_time", d.started.Unix())
	t.Number("loading_total_bytes", total)
	t.Number("loading_loaded_bytes", done)
	t.Decimal("loading_loaded_perc", 100*float64(done)/float64(max(total, done, 1)), 2)
	t.Number("loading_eta_seconds", eta)
}
