package core

import (
	"slices"
	"time"

	"picket/internal/guard"
)

// ballot is a voter. One sentinel may watch the same nodes under several names, as
// while a group is renamed. Those share a ballot, or each name's elections would undo the others'.
type ballot struct {
	Register
	// renewedAt is no earlier than any token that this voter has echoed. A
	// restart forgets the tokens, so it starts at boot.
	renewedAt Time
	groups    []*group
}

func (b *ballot) leave(g *group) {
	b.groups = slices.DeleteFunc(slices.Clone(b.groups), func(o *group) bool { return o == g })
}

// aliases returns the other names of the same nodes.
func (g *group) aliases() []*group {
	return slices.DeleteFunc(slices.Clone(g.core.groups), func(o *group) bool {
		return o == g || o.register != g.register && !g.core.sameAddr(o.primary().addr, g.primary().addr)
	})
}

// shareBallot makes one voter of the names that hold records of the same group,
// and of those that watch its primary and have no record yet.
func (g *group) shareBallot() {
	for _, o := range g.core.groups {
		own, other := g.register.Record, o.register.Record
		switch {
		case o.register == g.register:
		case o.register.Voter == g.register.Voter:
			g.adoptBallot(o.register) // they were one before a restart
		case own == nil && o.protected() && g.core.sameAddr(o.primary().addr, g.primary().addr):
			g.adoptBallot(o.register)
		case !g.protected():
		case other == nil && g.core.sameAddr(o.primary().addr, g.primary().addr):
			o.adoptBallot(g.register)
		case other == nil || other.Group != own.Group:
		case other.HasVoter(o.register.Voter):
			g.adoptBallot(o.register)
		default:
			o.adoptBallot(g.register)
		}
	}
}

// adoptBallot gives up this name's voter, which is as safe as wiping it.
func (g *group) adoptBallot(b *ballot) {
	old := g.register
	for _, name := range old.groups {
		if name.election != nil && name.election.purpose != plainFailover {
			name.abort("-failover-abort-not-elected", "")
		}
		name.register, b.groups = b, append(b.groups, name)
	}
	b.renewedAt, g.core.dirty = max(b.renewedAt, old.renewedAt), true
	if old.Promised > b.Promised {
		b.Promised, b.PromisedTo = old.Promised, ""
	}
	if guard.StampOf(old.Record).After(guard.StampOf(b.Record)) {
		b.Record, b.Released = old.Record, old.Released
	}
}

// learnAliasesNodes keeps an election from overlooking a node that another name knows.
func (g *group) learnAliasesNodes() {
	for _, name := range g.register.groups {
		for _, n := range name.nodes {
			if name != g && !n.unconfirmed && !g.recentlyReset() {
				g.hearOf(n.addr)
			}
		}
	}
}

// aliasIsBusy reports whether an election is under way under another name.
func (g *group) aliasIsBusy() bool {
	return slices.ContainsFunc(g.aliases(), func(o *group) bool {
		return o.election != nil || o.otherLeader("") != nil || o.someoneStands()
	})
}

// span is half the shortest down-after among the names. No lease is longer.
func (g *group) span() time.Duration {
	span := guard.MaxLease
	for _, name := range g.register.groups {
		span = min(span, name.settings.DownAfter/2)
	}
	return max(span, guard.MinLease)
}
