package supervisor

import (
	"picket/internal/slots"
	"picket/sentinel/internal/cluster"
	"picket/sentinel/internal/core"
)

// stepAtlasLocked follows every input to the core.
func (s *Supervisor) stepAtlasLocked() {
	if !s.running {
		return // a simulated crash
	}
	if s.atlas.Step(s.now()) {
		s.applyLocked(s.core.Drain())
	}
	if state := s.atlas.Unsaved(); state != nil {
		s.workers.Go(func() { s.saveClusters(state) })
	}
}

func (s *Supervisor) saveClusters(state *cluster.State) {
	err := s.opts.Disk.SaveClusters(state)
	s.step(func(now core.Time) {
		switch failing := s.atlas.SaveError() != nil; {
		case err != nil && !failing:
			s.journal.record(core.Event{Level: core.Warning, Type: "+state-unsaved", Payload: "no news of slots is passed on until it can be saved: " + err.Error()})
		case err == nil && failing:
			s.journal.record(core.Event{Level: core.Warning, Type: "-state-unsaved", Payload: "the slots are saved again"})
		}
		s.atlas.Saved(now, err)
	})
}

// Cluster answers SENTINEL CLUSTER. The handout is nil for a group in no cluster.
func (s *Supervisor) Cluster(name string) (*slots.Handout, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if _, watched := s.core.PrimaryAddr(name); !watched {
		return nil, core.ErrNoSuchGroup
	}
	return s.atlas.Handout(name), nil
}

// Clusters describes every cluster.
func (s *Supervisor) Clusters() []cluster.View {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.atlas.Views()
}
