package drill

import (
	"context"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"time"

	"picket/internal/procgroup"
)

// Stage is a running group under writes, on which a scenario plays.
//
// A step that fails ends the play: the steps after it do nothing, and the run reports the first failure.
// That lets a scenario read as a plain list of steps.
type Stage struct {
	Group *procgroup.Group
	// Main is where most writers connect from. Stranded is where one does, which a scenario may cut off.
	Main, Stranded *procgroup.Client
	Rand           *rand.Rand

	ctx     context.Context
	config  Config
	writers []*writer
	witness *witness
	proxies map[*procgroup.Client]string // their addresses, by place
	primary *procgroup.Process
	marks   []mark
	err     error
}

// mark is something that the drill itself did.
type mark struct {
	at   time.Time
	kind Kind
	text string
}

// Step runs do, with the drill's patience as its deadline, unless the play has ended.
func (s *Stage) Step(do func(ctx context.Context) error) {
	if s.err != nil {
		return
	}
	ctx, cancel := context.WithTimeout(s.ctx, s.config.Patience)
	defer cancel()
	s.err = do(ctx)
}

func (s *Stage) act(kind Kind, text string, do func(context.Context) error) {
	s.Step(func(ctx context.Context) error {
		s.config.Progress(text)
		s.marks = append(s.marks, mark{time.Now(), kind, text})
		if err := do(ctx); err != nil {
			return fmt.Errorf("%s: %w", text, err)
		}
		return nil
	})
}

// Fault does harm, and puts text on the timeline.
func (s *Stage) Fault(text string, do func()) {
	s.act(KindFault, text, func(context.Context) error { do(); return nil })
}

// Kill is a fault that kills the processes at one moment.
func (s *Stage) Kill(processes ...*procgroup.Process) {
	s.Fault("kill "+s.names(processes), func() { procgroup.KillAll(processes...) })
}

// SwitchOver is a fault that moves a healthy primary. It waits for writes on the next.
func (s *Stage) SwitchOver() {
	sentinel := s.Group.Sentinels()[0]
	s.act(KindFault, "send SENTINEL FAILOVER to "+sentinel.Name, func(ctx context.Context) error {
		return sentinel.Do(ctx, "SENTINEL", "FAILOVER", s.Group.Name()).Err()
	})
	s.Sleep(briefly) // asking the sentinels would take the processors from the few milliseconds that are measured
	s.AwaitFailover()
}

// Start brings processes back.
func (s *Stage) Start(processes ...*procgroup.Process) {
	s.act(KindRepair, "start "+s.names(processes), func(ctx context.Context) error {
		return procgroup.StartAll(ctx, processes...)
	})
}

// Resume ends a freeze.
func (s *Stage) Resume(p *procgroup.Process) {
	s.act(KindRepair, "resume "+p.Name, func(context.Context) error { p.Resume(); return nil })
}

// Heal ends every cut.
func (s *Stage) Heal() {
	s.act(KindRepair, "heal the network", func(context.Context) error { s.Group.Heal(); return nil })
}

func (s *Stage) names(processes []*procgroup.Process) string {
	names := make([]string, len(processes))
	for i, p := range processes {
		names[i] = p.Name
		if p == s.primary {
			names[i] += " (primary)"
		}
	}
	return strings.Join(names, ", ")
}

// Primary is the primary as of the last AwaitFailover or Settle.
func (s *Stage) Primary() *procgroup.Process { return s.primary }

// Replicas are the other data nodes.
func (s *Stage) Replicas() []*procgroup.Process { return s.Group.Others(s.primary) }

// Hold lets the given multiple of down-after pass.
func (s *Stage) Hold(downAfters float64) {
	s.Sleep(time.Duration(downAfters * float64(s.Group.Options().DownAfter)))
}

// Sleep lets time pass, unless the play has ended.
func (s *Stage) Sleep(d time.Duration) {
	if s.err != nil {
		return
	}
	select {
	case <-time.After(d):
	case <-s.ctx.Done():
		s.err = s.ctx.Err()
	}
}

// AwaitWrites waits until a write that begins from now on is acknowledged, on the main side.
func (s *Stage) AwaitWrites() {
	s.Step(func(ctx context.Context) error {
		now := time.Now()
		for !slices.ContainsFunc(s.writers, func(w *writer) bool { return !w.stranded && w.ackedSince(now) }) {
			select {
			case <-time.After(retryPause):
			case <-ctx.Done():
				return s.noWrites()
			}
		}
		return nil
	})
}

func (s *Stage) noWrites() error {
	err := fmt.Errorf("no write was acknowledged for %s", s.config.Patience)
	if last := s.writers[0].lastError.Load(); last != nil {
		return fmt.Errorf("%w; the last error was: %w", err, *last)
	}
	return err
}

// AwaitFailover waits until the sentinels name another primary, and then for writes.
func (s *Stage) AwaitFailover() {
	s.Step(func(ctx context.Context) error {
		primary, err := s.Group.AwaitFailover(ctx, s.primary)
		if err != nil {
			return fmt.Errorf("no failover within %s: %w", s.config.Patience, err)
		}
		s.primary = primary
		return nil
	})
	s.AwaitWrites()
}

// Settle waits until the group is ready for another fault.
func (s *Stage) Settle() {
	s.Step(func(ctx context.Context) error {
		s.config.Progress("wait for the group to settle")
		if err := s.Group.Settle(ctx); err != nil {
			return err
		}
		return s.findPrimary(ctx)
	})
	s.AwaitWrites()
}

func (s *Stage) findPrimary(ctx context.Context) error {
	primary, err := s.Group.Primary(ctx)
	if err == nil {
		s.primary = primary
	}
	return err
}
