package engine

import (
	"math"
	"slices"
	"time"

	"picket/internal/config"
	"picket/replication"
	"picket/server/internal/command"
)

// failover is a FAILOVER command in progress: writes are paused until a replica
// has caught up, and then this node asks it, by PSYNC, to take over.
type failover struct {
	// target, if not set, is whichever replica catches up first.
	target config.Address
	force  bool
	timer  *time.Timer
}

func (e *Engine) failoverState() string {
	switch {
	case e.repl.failover == nil:
		return "no-failover"
	case e.isPrimary():
		return "waiting-for-sync"
	}
	return "failover-in-progress"
}

func (e *Engine) failoverCommand(c *command.Call) {
	if len(c.Args) == 2 && command.Is(c.Args[1], "ABORT") {
		if e.repl.failover == nil {
			c.Out.Error("ERR No failover in progress.")
			return
		}
		e.abortFailover("it was aborted")
		c.Out.OK()
		return
	}
	f, timeout, ok := parseFailover(c)
	if !ok {
		return
	}
	if refusal := e.failoverRefusal(f, timeout); refusal != "" {
		c.Out.Error(refusal)
		return
	}
	e.askForAcks()
	e.repl.failover = f
	e.setPause(pausedForFailover, writesPaused)
	if timeout > 0 {
		f.timer = e.after(timeout, func() {
			switch {
			case e.repl.failover != f || !e.isPrimary():
			case f.force:
				e.follow(f.target)
			default:
				e.abortFailover("no replica caught up before the timeout")
			}
		})
	}
	c.Out.OK()
}

func parseFailover(c *command.Call) (f *failover, timeout time.Duration, ok bool) {
	f = &failover{}
	for args := c.Args[1:]; len(args) > 0; {
		var n int64
		switch {
		case command.Is(args[0], "TIMEOUT") && len(args) > 1 && timeout == 0:
			if n, ok = c.Int(args[1]); !ok {
				return nil, 0, false
			}
			if n <= 0 {
				c.Out.Error("ERR FAILOVER timeout must be greater than 0")
				return nil, 0, false
			}
			timeout, args = millis(n), args[2:]
		case command.Is(args[0], "TO") && len(args) > 2 && !f.target.IsSet():
			if n, ok = c.IntIn(args[2], math.MinInt32, math.MaxInt32, command.ErrNotInteger); !ok {
				return nil, 0, false
			}
			f.target, args = config.Address{Host: string(args[1]), Port: int(n)}, args[3:]
		case command.Is(args[0], "FORCE") && !f.force:
			f.force, args = true, args[1:]
		default:
			c.Out.Error(command.ErrSyntax)
			return nil, 0, false
		}
	}
	return f, timeout, true
}

func (r *replica) address() config.Address { return config.Address{Host: r.host, Port: r.port} }

func (e *Engine) failoverRefusal(f *failover, timeout time.Duration) string {
	target := slices.IndexFunc(e.repl.replicas, func(r *replica) bool { return r.address() == f.target })
	switch {
	case e.repl.failover != nil:
		return "ERR FAILOVER already in progress."
	case !e.isPrimary():
		return "ERR FAILOVER is not valid when server is a replica."
	case len(e.repl.replicas) == 0:
		return "ERR FAILOVER requires connected replicas."
	case f.force && (timeout == 0 || !f.target.IsSet()):
		return "ERR FAILOVER with force option requires both a timeout and target HOST and IP."
	case f.target.IsSet() && target < 0:
		return "ERR FAILOVER target HOST and PORT is not a replica."
	case f.target.IsSet() && e.repl.replicas[target].state != replicaOnline:
		return "ERR FAILOVER target replica is not online."
	}
	return e.leaveGroup()
}

// advanceFailover hands over to a replica that has caught up.
func (e *Engine) advanceFailover() {
	f := e.repl.failover
	if f == nil || !e.isPrimary() {
		return
	}
	for _, r := range e.repl.replicas {
		if r.state == replicaOnline && r.offset == e.log.offset() && (!f.target.IsSet() || f.target == r.address()) {
			e.follow(r.address())
			return
		}
	}
}

// takeOver is the target's side: PSYNC with FAILOVER.
func (e *Engine) takeOver(id string) (refusal string) {
	switch {
	case e.isPrimary():
		return "ERR PSYNC FAILOVER can't be sent to a master."
	case id != e.log.history.ID:
		return "ERR PSYNC FAILOVER replid must match my replid."
	}
	if refusal = e.leaveGroup(); refusal == "" {
		e.promote(replication.NewID())
	}
	return refusal
}

func (e *Engine) failoverLinkFailed(cause error) {
	if e.repl.failover != nil {
		e.abortFailover(cause.Error())
	}
}

func (e *Engine) abortFailover(cause string) {
	e.logger.Warn().Str("cause", cause).Msg("FAILOVER has failed")
	if !e.isPrimary() {
		e.promote(replication.NewID())
	}
	e.endFailover()
}

func (e *Engine) endFailover() {
	if f := e.repl.failover; f != nil && f.timer != nil {
		f.timer.Stop()
	}
	e.repl.failover = nil
	e.setPause(pausedForFailover, notPaused)
}
