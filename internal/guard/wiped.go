package guard

import "time"

// hearsayLife is many times the period at which a refused replica calls again.
const hearsayLife = 3 * time.Second

// hearsay is a fence that rests on a replica's word alone. The replica may have
// been pointed here by mistake, so the fence is not saved and ends when it stops calling.
type hearsay struct {
	before State
	until  Time
}

// looksWiped reports whether this is a primary that is shown a group it knows
// nothing of, as one is that has lost its folder.
func (g *Guard) looksWiped(r *Record) bool {
	leftSince := g.state.Group == r.Group && g.state.Epoch >= r.Epoch
	return !g.Guarded() && !leftSince && !r.Open && g.cfg.Mode != None && g.host.Status().isPrimary() && g.keeps(RuleBootFenced)
}

// fenceOnSentinelsWord takes the record that a sentinel keeps for this address.
func (g *Guard) fenceOnSentinelsWord(now Time, r *Record) {
	if g.looksWiped(r) {
		g.adopt(now, g.withRecord(r))
		g.host.Log(true, "this address belongs to protected group "+r.Group+", of which this node has no record")
	}
}

// fenceOnReplicasWord takes the record of a replica that calls. A primary that
// holds data of its own is another deployment's, and goes on serving.
func (g *Guard) fenceOnReplicasWord(now Time, r *Record) {
	if g.looksWiped(r) && g.host.Status().Empty {
		g.hearsay, g.state = &hearsay{before: g.state}, g.withRecord(r)
		g.host.Log(true, "this node is empty, and a replica has data of protected group "+r.Group+"; it waits for that group's sentinels")
	}
	if g.hearsay != nil && r.Group == g.state.Group {
		g.hearsay.until = now + hearsayLife
	}
}

func (g *Guard) expireHearsay(now Time) {
	if h := g.hearsay; h != nil && now >= h.until {
		g.state, g.hearsay = h.before, nil
		g.host.Log(false, "the replica of a protected group has stopped calling, so this node serves again")
	}
}
