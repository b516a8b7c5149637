package repl

import (
	"errors"
	"slices"
	"time"

	"picket/internal/guard"
)

// Failover is a FAILOVER command: writes are paused until a replica has caught up, and then this node asks it, by PSYNC, to take over.
type Failover struct {
	// Target, if zero, is whichever replica catches up first.
	Target guard.Addr
	// Force hands over when Timeout has passed. Otherwise that, unless it is 0, ends the attempt.
	Force   bool
	Timeout time.Duration
}

// FailingOver reports whether a FAILOVER is in progress.
func (n *Node) FailingOver() bool { return n.failover != nil }

// StartFailover begins one. An error's text is the reply.
func (n *Node) StartFailover(f Failover) error {
	if err := n.admitFailover(f); err != nil {
		return err
	}
	n.AskForAcks()
	n.failover = &f
	n.host.Tell(FailoverBegan)
	if f.Timeout > 0 {
		n.host.After(f.Timeout, func() {
			switch {
			case n.failover != &f || !n.IsPrimary():
			case f.Force:
				n.follow(f.Target)
			default:
				n.AbortFailover("no replica caught up before the timeout")
			}
		})
	}
	return nil
}

func (n *Node) admitFailover(f Failover) error {
	named, target := !f.Target.IsZero(), slices.IndexFunc(n.replicas, func(r *Replica) bool { return r.Addr == f.Target })
	switch {
	case n.failover != nil:
		return errors.New("ERR FAILOVER already in progress.")
	case !n.IsPrimary():
		return errors.New("ERR FAILOVER is not valid when server is a replica.")
	case len(n.replicas) == 0:
		return errors.New("ERR FAILOVER requires connected replicas.")
	case f.Force && (f.Timeout == 0 || !named):
		return errors.New("ERR FAILOVER with force option requires both a timeout and target HOST and IP.")
	case named && target < 0:
		return errors.New("ERR FAILOVER target HOST and PORT is not a replica.")
	case named && n.replicas[target].State != Online:
		return errors.New("ERR FAILOVER target replica is not online.")
	}
	return n.leaveGroup()
}

// advanceFailover hands over to a replica that has caught up.
func (n *Node) advanceFailover() {
	f := n.failover
	if f == nil || !n.IsPrimary() {
		return
	}
	for _, r := range n.replicas {
		if r.State == Online && r.Offset == n.Journal.Offset() && (f.Target.IsZero() || f.Target == r.Addr) {
			n.follow(r.Addr)
			return
		}
	}
}

// takeOver is the target's side: PSYNC with FAILOVER.
func (n *Node) takeOver(id string) error {
	switch {
	case n.IsPrimary():
		return errors.New("ERR PSYNC FAILOVER can't be sent to a master.")
	case id != n.Journal.History().ID:
		return errors.New("ERR PSYNC FAILOVER replid must match my replid.")
	}
	err := n.leaveGroup()
	if err == nil {
		n.promote(n.host.NewID())
	}
	return err
}

// AbortFailover ends the one in progress, with this node as the primary.
func (n *Node) AbortFailover(cause string) {
	n.logger.Warn().Str("cause", cause).Msg("FAILOVER has failed")
	if !n.IsPrimary() {
		n.promote(n.host.NewID())
	}
	n.endFailover()
}

func (n *Node) endFailover() {
	n.failover = nil
	n.host.Tell(FailoverEnded)
}
