package supervisor

import (
	"cmp"
	"time"

	"picket/sentinel/internal/core"
	"picket/sentinel/internal/scripts"
)

// Status describes the sentinel as a whole.
type Status struct {
	ID           string
	CurrentEpoch uint64
	Uptime       time.Duration
	// SimulatedFailures has bit 0 for crash-after-election and bit 1 for crash-after-promotion.
	SimulatedFailures int
	// SaveError is why the state file cannot be written, or nil.
	SaveError error
	Running   bool
}

// Vote is the last one that this sentinel cast in a group.
type Vote struct {
	Leader string
	Epoch  uint64
}

// Status returns the present status.
func (s *Supervisor) Status() Status {
	s.mu.Lock()
	defer s.mu.Unlock()
	return Status{
		ID:                s.core.MyID(),
		CurrentEpoch:      s.outbox.state.CurrentEpoch,
		Uptime:            s.now(),
		SimulatedFailures: s.simulated,
		SaveError:         cmp.Or(s.outbox.failure, s.atlas.SaveError()),
		Running:           s.running,
	}
}

// Vote returns this sentinel's last vote in a group.
func (s *Supervisor) Vote(name string) Vote {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, group := range s.outbox.state.Groups {
		if group.Name == name {
			return Vote{Leader: group.Leader, Epoch: group.LeaderEpoch}
		}
	}
	return Vote{}
}

// GroupNames lists the groups.
func (s *Supervisor) GroupNames() []string {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.core.GroupNames()
}

// Group describes one group.
func (s *Supervisor) Group(name string) (core.GroupView, bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	view, ok := s.core.Group(s.now(), name)
	if problem := s.atlas.Problem(name); ok && problem != "" && view.Primary.Problem == "" {
		view.Primary.Problem = problem
		for i, f := range view.Primary.Fields {
			if f.Name == "problem" {
				view.Primary.Fields[i].Value = problem
			}
		}
	}
	return view, ok
}

// Groups describes every group. It lets the core run between one and the next.
func (s *Supervisor) Groups() []core.GroupView {
	var views []core.GroupView
	for _, name := range s.GroupNames() {
		if view, ok := s.Group(name); ok {
			views = append(views, view)
		}
	}
	return views
}

// PrimaryAddr is where clients should write.
func (s *Supervisor) PrimaryAddr(name string) (core.Addr, bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.core.PrimaryAddr(name)
}

// CheckQuorum answers SENTINEL CKQUORUM.
func (s *Supervisor) CheckQuorum(name string) (string, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.core.CheckQuorum(s.now(), name)
}

// PendingScripts lists the running and waiting scripts.
func (s *Supervisor) PendingScripts() []scripts.Job { return s.scripts.Pending() }
