package supervisor

import (
	"context"
	"strings"
	"time"

	"picket/internal/glob"
	"picket/sentinel/internal/core"
	"picket/sentinel/internal/names"
)

// resolveTimeout bounds the look-up that SENTINEL MONITOR waits for.
const resolveTimeout = 5 * time.Second

// Every error that a command returns is a core.ReplyError.
const (
	errNotRunning core.ReplyError = "ERR The sentinel is not running"
	errBadHost    core.ReplyError = "ERR Invalid IP address or hostname specified"
	errBadName    core.ReplyError = "ERR The master name must not be empty or contain spaces, commas or control characters"
)

// Pending waits until the state behind an answer is durable.
type Pending func() error

// submit gives the core an input whose answer must wait for the disk.
func (s *Supervisor) submit(input func(now core.Time) error) Pending {
	s.mu.Lock()
	defer s.unlockAndFlush()
	var err error = errNotRunning
	if s.running {
		s.stepLocked(func(now core.Time) { err = input(now) })
	}
	if err != nil {
		return func() error { return err }
	}
	if s.outbox.isDurable("") {
		return func() error { return nil }
	}
	saved := make(chan error, 1)
	s.outbox.after("", func(err error) { saved <- err })
	return func() error {
		select {
		case err := <-saved:
			if err != nil {
				return core.ReplyError("ERR The sentinel cannot save its state: " + err.Error())
			}
			return nil
		case <-s.ctx.Done():
			return errNotRunning
		}
	}
}

// change applies an operator's command. When it returns, the state file and
// a writable config both hold the change.
func (s *Supervisor) change(input func(now core.Time) error) error {
	err := s.submit(func(now core.Time) error {
		err := input(now)
		if err == nil {
			s.changedLocked(s.core.State()) // the core knows nothing of credentials
		}
		return err
	})()
	if err == nil {
		s.catchUpConfig()
	}
	return err
}

// PeerCommand answers another sentinel. The answer may be sent only if Pending returns nil.
// Submitting several before waiting for any lets them share one write.
func (s *Supervisor) PeerCommand(args []string) (core.Value, Pending) {
	var answer core.Value
	pending := s.submit(func(now core.Time) error {
		answer = s.core.PeerCommand(now, args)
		return nil
	})
	return answer, pending
}

// Hello takes a hello that a peer published to this sentinel.
func (s *Supervisor) Hello(payload string) {
	s.step(func(now core.Time) { s.core.Hello(now, payload) })
}

// isWord reports whether text can stand in hellos, events and INFO, which split at commas, spaces and line ends.
func isWord(text string) bool {
	return text != "" && !strings.ContainsFunc(text, func(r rune) bool { return r <= ' ' || r == ',' || r == 0x7f })
}

// Monitor starts to watch a group.
func (s *Supervisor) Monitor(name string, primary core.Addr, quorum int) error {
	if !isWord(name) {
		return errBadName
	}
	if !names.IsIP(primary.Host) && !s.resolves(primary.Host) {
		return errBadHost
	}
	return s.change(func(now core.Time) error {
		settings := core.DefaultSettings(quorum)
		settings.DownAfter, settings.FailoverTimeout = s.tunables.downAfter, s.tunables.failoverTimeout
		err := s.core.Monitor(now, name, primary, settings)
		if err == nil {
			delete(s.access, name)
		}
		return err
	})
}

func (s *Supervisor) resolves(host string) bool {
	if !isWord(host) || !s.Globals().ResolveHostnames {
		return false
	}
	ctx, cancel := context.WithTimeout(s.ctx, resolveTimeout)
	defer cancel()
	_, err := s.dialer.Resolver.Resolve(ctx, host)
	return err == nil
}

// Remove forgets a group. Its credentials stay in memory, for the links that release its nodes.
func (s *Supervisor) Remove(name string) error {
	return s.change(func(now core.Time) error { return s.core.Remove(now, name) })
}

// Reset forgets what was learned about the groups that match, and counts them.
func (s *Supervisor) Reset(pattern string) (int, error) {
	count := 0
	err := s.change(func(now core.Time) error {
		for _, name := range s.core.GroupNames() {
			if glob.Match(pattern, name) && s.core.Reset(now, name) == nil {
				count++
			}
		}
		return nil
	})
	return count, err
}

// Failover starts a failover.
func (s *Supervisor) Failover(name string, options core.FailoverOptions) error {
	return s.submit(func(now core.Time) error { return s.core.Failover(now, name, options) })()
}

// SimulateFailure makes the next failover that this sentinel leads end the process.
func (s *Supervisor) SimulateFailure(afterElection, afterPromotion bool) {
	s.step(func(core.Time) {
		s.core.SimulateFailure(afterElection, afterPromotion)
		s.simulated = 0
		if afterElection {
			s.simulated |= 1
		}
		if afterPromotion {
			s.simulated |= 2
		}
	})
}
