package supervisor

import (
	"maps"
	"slices"
	"strings"
	"time"

	"picket/sentinel/internal/core"
	"picket/sentinel/internal/link"
	"picket/sentinel/internal/store"
)

const (
	// saveRetry is the pause after the state file could not be written.
	saveRetry = 100 * time.Millisecond
	// rewriteDelay keeps the config's fsync out of the way of a failover's.
	rewriteDelay = 200 * time.Millisecond
)

// version counts the changes of state.
type version uint64

// outbox holds back whatever would reveal state that is not yet on disk.
// Changes made while the disk is busy share the next write.
type outbox struct {
	state *core.State
	// Invariant: durable <= latest.
	latest, durable version
	// changed is the version of each group's last change. What concerns one
	// group alone waits only for that, not for the writes of other groups.
	changed map[string]version
	held    []deferred // in the order of the core's output
	// failure is why the last write failed, or nil.
	failure error
}

// deferred runs under the supervisor's lock, with the error of the write that it waited for.
type deferred struct {
	needs version
	run   func(error)
}

func newOutbox(saved *core.State) outbox {
	return outbox{state: saved, changed: map[string]version{}}
}

func (o *outbox) update(state *core.State) {
	o.latest++
	before, after := o.state.Groups, state.Groups
	o.state = state
	// Groups keep their order. One that is removed, or comes after one that is, counts as changed.
	for i := range max(len(before), len(after)) {
		if i < len(before) && i < len(after) && sameGroup(&before[i], &after[i]) {
			continue
		}
		for _, groups := range [...][]core.GroupState{before, after} {
			if i < len(groups) {
				o.changed[groups[i].Name] = o.latest
			}
		}
	}
}

// sameGroup runs for every group at every vote, where reflection took milliseconds. Records are never changed in place.
func sameGroup(a, b *core.GroupState) bool {
	// This stops compiling if a field is added that is not compared below.
	_ = core.GroupState(struct {
		Name                     string
		Settings                 core.Settings
		Primary                  core.Addr
		ConfigEpoch, LeaderEpoch uint64
		Leader                   string
		Replicas                 []core.Addr
		Sentinels                []core.PeerState
		Register                 *core.Register
	}{})
	return a.Name == b.Name && a.Settings == b.Settings && a.Primary == b.Primary &&
		a.ConfigEpoch == b.ConfigEpoch && a.LeaderEpoch == b.LeaderEpoch && a.Leader == b.Leader &&
		slices.Equal(a.Replicas, b.Replicas) && slices.Equal(a.Sentinels, b.Sentinels) && *a.Register == *b.Register
}

// needs returns the version with the group's last change; with "", the latest.
func (o *outbox) needs(group string) version {
	if group == "" {
		return o.latest
	}
	return o.changed[group]
}

func (o *outbox) isDurable(group string) bool { return o.needs(group) <= o.durable }

// after runs f once the group's state is durable; with "", once all state is.
func (o *outbox) after(group string, f func(error)) {
	if o.isDurable(group) {
		f(nil)
		return
	}
	o.held = append(o.held, deferred{o.needs(group), f})
}

// settle releases what waited for a write of the given version.
func (o *outbox) settle(written version, err error) {
	if o.failure = err; err == nil {
		o.durable = written
		maps.DeleteFunc(o.changed, func(_ string, v version) bool { return v <= written })
	}
	held := o.held
	o.held = nil
	for _, d := range held {
		if d.needs <= written || err != nil {
			d.run(err)
		} else {
			o.held = append(o.held, d)
		}
	}
}

func (s *Supervisor) applyLocked(out core.Output) {
	if out.Save != nil {
		s.changedLocked(out.Save)
	}
	if out.Crash {
		s.running = false
		s.outbox.after("", func(error) { s.stop(ErrSimulatedCrash) })
		return
	}
	for _, spec := range out.Open {
		s.openLocked(spec)
	}
	for _, request := range out.Send {
		s.sendLocked(request)
	}
	for _, id := range out.Close {
		if t := s.links[id]; t != nil {
			t.closed = true
			delete(s.links, id)
			t.close()
		}
	}
	for _, host := range out.Resolve {
		s.workers.Go(func() { s.resolve(host) })
	}
	s.atlas.Notice(out.Events)
	for _, event := range out.Events {
		s.outbox.after(event.Group, func(error) { s.journal.record(event) })
	}
	for _, script := range out.Scripts {
		s.outbox.after("", func(error) { s.scripts.Schedule(append([]string{script.Path}, script.Args...)...) })
	}
}

func (s *Supervisor) changedLocked(state *core.State) {
	s.outbox.update(state)
	signal(s.saveWanted)
}

func (s *Supervisor) sendLocked(request core.Request) {
	t := s.links[request.Link]
	if t == nil || t.conn == nil {
		return
	}
	conn := t.conn // not whichever connection is up when the write ends
	// A slow disk must not make an instance look dead.
	if request.Early || s.outbox.isDurable(t.spec.Group) || consistsOf(request, "PING") {
		s.queueLocked(conn, request)
		return
	}
	s.outbox.after(t.spec.Group, func(err error) {
		if err == nil || consistsOf(request, "INFO") {
			s.queueLocked(conn, request)
		} else {
			s.core.Reply(s.now(), request.ID, nil) // lost
		}
	})
}

func (s *Supervisor) queueLocked(conn *link.Conn, request core.Request) {
	if conn.Send(request) {
		s.unflushed = append(s.unflushed, conn)
	}
}

func consistsOf(request core.Request, name string) bool {
	return !slices.ContainsFunc(request.Commands, func(c []string) bool { return !strings.EqualFold(c[0], name) })
}

func (s *Supervisor) setupLocked() store.Setup {
	return store.Setup{State: *s.outbox.state, Globals: s.globals, Access: maps.Clone(s.access)}
}

func (s *Supervisor) saveLoop() {
	for s.wait(s.saveWanted) {
		if s.save() {
			signal(s.rewriteWanted)
		} else if s.pause(saveRetry) {
			signal(s.saveWanted)
		}
	}
}

// save writes the latest state and reports whether it is durable.
func (s *Supervisor) save() bool {
	s.mu.Lock()
	setup, written, clean := s.setupLocked(), s.outbox.latest, s.outbox.latest == s.outbox.durable
	s.mu.Unlock()
	if clean {
		return true
	}

	began := time.Now()
	err := s.opts.Disk.Save(setup)
	s.journal.countSave(time.Since(began), err)

	s.step(func(now core.Time) {
		switch failing := s.outbox.failure != nil; {
		case err != nil && !failing:
			s.journal.record(core.Event{Level: core.Warning, Type: "+state-unsaved", Payload: "no votes until the state can be saved: " + err.Error()})
		case err == nil && failing:
			s.journal.record(core.Event{Level: core.Warning, Type: "-state-unsaved", Payload: "the state is saved again"})
		}
		s.outbox.settle(written, err)
		if err != nil {
			s.core.SaveFailed(now)
		}
	})
	return err == nil
}

func (s *Supervisor) rewriteLoop() {
	for s.wait(s.rewriteWanted) && s.pause(rewriteDelay) {
		s.catchUpConfig()
	}
}

// FlushConfig rewrites the config file now.
func (s *Supervisor) FlushConfig() error { return s.rewrite(true) }

// catchUpConfig rewrites the config file only if the state has changed, so
// that an edit made just before a restart is still there after it.
func (s *Supervisor) catchUpConfig() { _ = s.rewrite(false) }

func (s *Supervisor) rewrite(always bool) error {
	s.rewriting.Lock()
	defer s.rewriting.Unlock()
	s.mu.Lock()
	setup, latest := s.setupLocked(), s.outbox.latest
	s.mu.Unlock()
	if !always && latest == s.rewritten {
		return nil
	}
	s.rewritten = latest
	return s.opts.Disk.Rewrite(setup)
}

func (s *Supervisor) wait(c <-chan struct{}) bool {
	select {
	case <-c:
		return true
	case <-s.ctx.Done():
		return false
	}
}

func (s *Supervisor) pause(d time.Duration) bool {
	timer := time.NewTimer(d)
	defer timer.Stop()
	select {
	case <-timer.C:
		return true
	case <-s.ctx.Done():
		return false
	}
}
