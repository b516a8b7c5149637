package guard

import (
	"errors"
	"fmt"
	"slices"
)

const maxCallers = 64

// LinkID names a replica's connection. The host never reuses one, and zero is none.
type LinkID uint64

// attached is a replica's connection.
type attached struct {
	id LinkID
	// Its acknowledgements count for peer in term, if that is set.
	peer Member
	term *term
}

func (g *Guard) introduce() introduction {
	in := introduction{
		group: g.state.Group, epoch: g.state.Epoch, released: g.state.Released,
		sealed: g.sealed(), record: g.state.Record,
	}
	if g.mode() != None {
		in.id, in.previous = g.id, g.previous
	}
	return in
}

// Greeting returns the value that a replica sends with REPLCONF picket.
func (g *Guard) Greeting() string {
	in := g.introduce()
	return encodeLine(&in)
}

// Welcome returns the status reply to REPLCONF picket.
func (g *Guard) Welcome() string {
	in := g.introduce()
	in.histories = g.state.Histories
	if status := g.host.Status(); g.Guarded() && !g.sealed() {
		h, known := findHistory(g.state.Histories, status.ReplID)
		in.current = g.term != nil || !status.isPrimary() && known && h.Epoch == g.state.Epoch
	}
	return encodeLine(&in)
}

// parseIntroduction treats whatever it cannot read as Redis's silence.
func parseIntroduction(line string) introduction {
	var in introduction
	if line == "" || decodeLine(line, &in) != nil || in.current && in.record == nil {
		return introduction{}
	}
	return in
}

// CheckUpstream says why a replica must not sync from the node that gave welcome.
func (g *Guard) CheckUpstream(welcome string) error {
	up := parseIntroduction(welcome)
	if up.guarded() && up.group == g.state.Group && !up.current {
		// It will refuse the PSYNC if it is behind, but by that it learns of this node, and can tell the sentinels.
		return nil
	}
	return g.checkUpstream(up)
}

func (g *Guard) checkUpstream(up introduction) error {
	switch {
	case !g.Guarded() || !g.keeps(RuleBootFenced):
		return nil
	case up.group == "" && up.id != "":
		// It may have been wiped. Our PSYNC tells it so, and AcceptSync has the last word.
		return nil
	case up.group != g.state.Group:
		return errNotOurPrimary
	case up.epoch < g.state.Epoch && g.keeps(RuleSeal):
		return fmt.Errorf("the primary is of epoch %d, and this node has obeyed epoch %d", up.epoch, g.state.Epoch)
	}
	return nil
}

var errNotOurPrimary = errors.New("that node is not an appointed primary of this node's protected group, so the data here is kept; " +
	"to follow it anyway, CONFIG SET write-safety none")

// AcceptSync is asked when the primary has answered PSYNC: with +FULLRESYNC
// and the snapshot's offset, or with +CONTINUE, for which offset is the node's
// own. Unless it returns an error the host goes ahead. The node's stream after
// offset keep is not in the primary's history and will be discarded; keep is
// the node's whole offset if there is no such part, and KeepNothing if the two
// streams are not known to share anything.
func (g *Guard) AcceptSync(now Time, welcome, replID string, offset int64) (keep int64, err error) {
	up, status := parseIntroduction(welcome), g.observe(now)
	histories := slices.Concat(g.state.Histories, up.histories)
	keep = lastShared(ancestry(histories, status.ReplID, status.Offset), ancestry(histories, replID, offset))
	if err := g.checkUpstream(up); err != nil {
		return keep, err
	}
	if g.Guarded() && up.released {
		g.state.Epoch = up.epoch
		g.release(now, "its primary has left the group")
	}
	if !g.Guarded() && (!up.current || g.mayObey(up.group, up.epoch, up.record.Founded) != nil) {
		return keep, nil
	}
	next, err := g.stateAfterSync(up, status, replID, offset)
	if err != nil {
		if !g.keeps(RuleBootFenced) {
			return keep, nil
		}
		return keep, err
	}
	if up.current {
		g.join(up.record)
	}
	if g.isSaved(next) {
		return keep, nil
	}
	if offset == status.Offset && g.mayRunAhead(next) {
		g.adoptMeanwhile(now, next)
		return keep, nil
	}
	if err := g.enter(now, next); err != nil {
		return keep, err
	}
	if _, saved := findHistory(g.onDisk.Histories, replID); !saved && g.saveErr != nil && g.mustSave() {
		return keep, errUnsaved
	}
	return keep, nil
}

func (g *Guard) stateAfterSync(up introduction, status Status, replID string, offset int64) (State, error) {
	next := g.state
	switch {
	case up.current:
		if h, _ := findHistory(up.histories, replID); h.Epoch != up.epoch {
			return next, errors.New("the primary changed epochs during the handshake")
		}
		if up.record.Founded < g.state.Founded && g.Guarded() {
			return next, errOldVoters
		}
		next = g.withRecord(up.record)
	case up.sealed && g.sealedAt(up.group, up.epoch):
		// A catch-up, within one election.
	default:
		return next, errNotOurPrimary
	}
	next.Histories = mergeHistories(next.Histories, up.histories, status.ReplID)
	if theirs, ours := positionIn(next.Histories, replID, offset), g.position(status); theirs.Compare(ours) < 0 {
		return next, fmt.Errorf("the offered data, at %s, is older than this node's, at %s", theirs, ours)
	}
	return next, nil
}

// AdmitSync is asked on PSYNC or SYNC from the replica that announces addr.
// An error's text is the RESP reply. Otherwise the host applies its usual
// checks, but if detached is set it serves the sync even as a replica without
// a link to a primary. ReplicaClosed must follow unless there was an error.
func (g *Guard) AdmitSync(now Time, link LinkID, greeting string, addr Addr) (detached bool, err error) {
	peer := parseIntroduction(greeting)
	if peer.guarded() && peer.record != nil {
		g.fenceOnReplicasWord(now, peer.record)
	}
	defer g.settle(now)
	replica := attached{id: link, peer: Member{ID: peer.id, Addr: addr}}
	ours := peer.guarded() && peer.group == g.state.Group
	switch {
	case g.state.Diverged != "":
		return false, errors.New("NOMASTERLINK This node has diverged from its master")
	case !g.Guarded() && peer.guarded() && peer.record != nil && !ours && g.keeps(RuleBootFenced):
		// It would refuse the snapshot, and ask for another.
		g.noteCaller(addr)
		return false, errors.New("NOMASTERLINK The replica holds the data of a protected group that this node is not in, and keeps it; " +
			"to give it up, CONFIG SET write-safety none on the replica")
	case !g.Guarded() || !g.keeps(RuleBootFenced) && g.term == nil && !g.sealed():
	case peer.guarded() && !ours:
		return false, errors.New("NOMASTERLINK This node belongs to another protected group")
	case ours && peer.sealed && g.sealedAt(peer.group, peer.epoch):
		// Its acknowledgements do not count: it has reported its position.
		detached = true
	case g.sealed(), g.term == nil && g.host.Status().isPrimary():
		g.noteCaller(addr)
		return false, errors.New("NOMASTERLINK This node is fenced until sentinels appoint a master")
	case ours && peer.epoch > g.state.Epoch && g.keeps(RuleSeal):
		g.noteCaller(addr)
		return false, errors.New("NOMASTERLINK This node is of an older epoch than the replica")
	case g.term != nil && peer.id != "" && peer.id != g.id && addr.Valid():
		replica.term = g.term
		g.term.attach(link, replica.peer).previous = peer.previous
	case g.term == nil && (!g.synced || ours && slices.ContainsFunc(peer.previous, peer.record.HasMember)):
		// This replica has no link itself, or the caller is a member that has restarted with an old config.
		g.noteCaller(addr)
	}
	g.links = append(g.links, replica)
	g.nudge()
	return detached, nil
}

// noteCaller remembers a replica that INFO will not list, so that sentinels
// with no memory do not take this node for the whole group.
func (g *Guard) noteCaller(addr Addr) {
	if addr.Valid() && len(g.callers) < maxCallers && !slices.Contains(g.callers, addr) {
		g.callers = append(g.callers, addr)
	}
}

// ReplicaAcked takes a REPLCONF ACK. Safe may be higher afterwards, without a
// call of Host.Changed.
func (g *Guard) ReplicaAcked(now Time, link LinkID, offset int64) {
	t := g.term
	if t == nil {
		return
	}
	f := t.followerOn(link)
	if f == nil {
		f = g.reattach(link)
	}
	if f == nil || offset > g.host.Status().Offset {
		return
	}
	wasOnline := f.online
	answered := f.acknowledge(offset)
	g.raiseSafe()
	if answered || !wasOnline || f.joining {
		g.settle(now)
	}
	if g.sealed() && t.drained(g.host.Status().Offset) {
		g.nudge()
	}
}

// reattach deals with a replica whose abandoned handshake overtook its present
// one. The link that acknowledges is the live one.
func (g *Guard) reattach(link LinkID) *follower {
	for _, l := range g.links {
		if l.id == link && l.term == g.term {
			g.term.attach(link, l.peer)
		}
	}
	return g.term.followerOn(link)
}

// ReplicaClosed takes the end of a replica's connection. Links that Promote or
// Follow drop are reported too, once that call has returned.
func (g *Guard) ReplicaClosed(now Time, link LinkID) {
	g.links = slices.DeleteFunc(g.links, func(l attached) bool { return l.id == link })
	if g.term == nil {
		return
	}
	if f := g.term.followerOn(link); f != nil {
		f.link, f.online, f.closed = 0, false, true
		g.settle(now)
	}
}
