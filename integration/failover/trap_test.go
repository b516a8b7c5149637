package failover_test

import (
	"bytes"
	"context"
	"errors"
	"sync"

	"picket/internal/drill"
	"picket/internal/procgroup"
)

// step recognises a moment of a failover by a message that a sentinel has sent, and that has not arrived yet.
type step func(from, to *procgroup.Process, data []byte) bool

func sending(verb string) step {
	return func(_, _ *procgroup.Process, data []byte) bool {
		return bytes.Contains(data, []byte("\r\n"+verb+"\r\n"))
	}
}

// tellingPeer is a request to another sentinel from one in the given failover-state.
// That state cannot pass unseen, since it lasts until a peer has answered.
func tellingPeer(state string) step {
	request := sending("SENTINEL")
	return func(from, to *procgroup.Process, data []byte) bool {
		if !to.Sentinel || !request(from, to, data) || !from.Active() {
			return false
		}
		view, err := from.View(ctx)
		return err == nil && view["failover-state"] == state
	}
}

// trap strikes the first sentinel to reach a step.
type trap struct {
	once   sync.Once
	leader *procgroup.Process
	sprung chan struct{}
}

// setTrap calls strike once, which deals with the leader and decides whether its message arrives.
func setTrap(g *procgroup.Group, at step, strike func(leader *procgroup.Process) (deliver bool)) *trap {
	t := &trap{sprung: make(chan struct{})}
	g.Intercept(func(from, to *procgroup.Process, data []byte) bool {
		if !from.Sentinel || !at(from, to, data) {
			return true
		}
		first := false
		t.once.Do(func() {
			first, t.leader = true, from
			close(t.sprung)
		})
		return !first || strike(from)
	})
	return t
}

// await returns the leader once the trap has sprung.
func (t *trap) await(s *drill.Stage) *procgroup.Process {
	leader := s.Group.Sentinels()[0] // for the steps that a failed play skips
	s.Step(func(ctx context.Context) error {
		select {
		case <-t.sprung:
			leader = t.leader
			return nil
		case <-ctx.Done():
			return errors.New("no sentinel reached the step")
		}
	})
	return leader
}
