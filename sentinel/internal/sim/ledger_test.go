package sim

import (
	"fmt"
	"slices"
	"strconv"
	"time"

	"picket/internal/guard"
)

// ledger is what clients have been told, and the checks on it.
type ledger struct {
	violation error
	// excused turns off the checks that rest on what the faults have broken: that a
	// member survives, that nobody has used FORCE, or that plain elections ask for votes.
	lossExcused, rivalsExcused, leadersExcused bool
	// lossless is set while replicated is in force. Otherwise writes may be lost
	// with a warning, as they last were before the epoch warnedIn.
	lossless bool
	// migrating is set while processes are swapped between Picket and Redis.
	migrating bool
	// released is set from when protection has rightly ended until the next appointment.
	released bool
	warnedIn uint64

	lastWrite int
	// shown is the longest run of writes that a client has had acknowledged or
	// has read, and acked is every acknowledged write.
	shown        []int
	acked        []int
	ackedAt      time.Duration
	ackedBy      *node
	longestGap   time.Duration
	servedEpoch  uint64
	appointed    []uint64
	lastPromoted *node
	leaders      map[election]string
}

func (w *world) fail(format string, args ...any) {
	if w.violation == nil {
		w.violation = fmt.Errorf("at %.3fs: %s", w.now.Seconds(), fmt.Sprintf(format, args...))
		w.logf("!! %v", w.violation)
	}
}

// extends reports whether writes begins with prefix. A write is made once, on
// top of one history, so the last of the prefix decides.
func extends(writes, prefix []int) bool {
	return len(prefix) == 0 || len(writes) >= len(prefix) && writes[len(prefix)-1] == prefix[len(prefix)-1]
}

// checkServing comes before a command runs, and reports whether that misses a write that it must not.
func (w *world) checkServing(n *node) (stale bool) {
	if n.guard.Guarded() && !w.rivalsExcused {
		if n.term < w.servedEpoch {
			w.fail("%s serves in epoch %d, after the primary of epoch %d has", n.name, n.term, w.servedEpoch)
		}
		w.servedEpoch = n.term
	}
	if !n.guard.Guarded() && (w.migrating || w.released) {
		w.shown = nil // the promises start again with the next protected primary
	}
	stale = !extends(n.writes, w.shown)
	if !w.lossless && !stale {
		w.lossless = n.replicatedInForce()
	}
	return stale && w.lossless
}

func (w *world) answer(n *node, r reply) {
	// A reply may still be waiting for a disk when its write is given up.
	givenUp := r.epoch < w.warnedIn && !w.rivalsExcused
	if w.lossless && !w.lossExcused && !givenUp && (r.stale || !extends(r.writes, w.shown) && !extends(w.shown, r.writes)) {
		w.fail("%s answers from %d writes that lack some of the %d that clients were shown", n.name, len(r.writes), len(w.shown))
	}
	if r.epoch > 0 && !givenUp && !extends(w.shown, r.writes) {
		w.shown = r.writes
	}
	if r.write {
		w.acked = append(w.acked, r.writes[len(r.writes)-1])
		w.longestGap, w.ackedAt, w.ackedBy = max(w.longestGap, w.now-w.ackedAt), w.now, n
	}
}

// lost counts the acknowledged writes that the primary lacks.
func (w *world) lost() int {
	have, lost := w.lastPromoted.writes, 0
	for _, id := range w.acked {
		if _, found := slices.BinarySearch(have, id); !found {
			lost++
		}
	}
	return lost
}

func (w *world) checkPromotion(n *node) {
	w.lastPromoted = n
	if n.term == 0 || w.rivalsExcused {
		return
	}
	if slices.Contains(w.appointed, n.term) {
		w.fail("%s is the second primary of epoch %d", n.name, n.term)
	}
	w.appointed, w.released = append(w.appointed, n.term), false
	warned, mayLose := n.latestState.Record.Risk != "", !w.lossless || w.lossExcused
	if warned && mayLose {
		w.warnedIn = max(w.warnedIn, n.term)
	}
	// An appointment that arrives after a later one's primary has served leads to nothing.
	if extends(n.writes, w.shown) || n.term < w.servedEpoch {
		return
	}
	if !warned {
		w.fail("%s is appointed with %d writes, without some of the %d that clients were shown, and nobody says so", n.name, len(n.writes), len(w.shown))
	}
	if mayLose {
		w.shown = slices.Clip(n.writes)
	}
}

// noteRelease ends the promises with protection, unless that hands the group to a
// primary which lacks writes that the sentinel could have had from another node.
func (w *world) noteRelease(s *sentinel) {
	holds := func(n *node) bool { return n != nil && n.running() && s.knows(n) && extends(n.writes, w.shown) }
	primary, _ := s.core.PrimaryAddr(groupName)
	w.released = w.released || holds(w.nodeAt(primary)) || !slices.ContainsFunc(w.nodes, holds)
}

// checkKept follows a full sync's handshake. The node saves its writes after keep, and no others.
func (w *world) checkKept(n *node, keep int64, offered dataset) {
	if kept := n.upTo(keep).writes; !extends(offered.writes, kept) {
		w.fail("%s gives up some of its first %d writes without saving them", n.name, len(kept))
	}
}

// checkLeader follows the win of a plain election.
func (w *world) checkLeader(s *sentinel) {
	if w.redis && !w.leadersExcused {
		w.claim(election{epoch: s.voted}, s)
	}
}

// checkSealer is checkLeader for a protected group, where only an election's winner seals. One that
// founds a line of voters rests on the seals, so sentinels that have not met may share its epoch.
func (w *world) checkSealer(s *sentinel, args []string) {
	var req guard.Request
	if err := guard.Decode(args, &req); err != nil {
		w.fail("%s sends a malformed seal: %v", s.name, err)
	}
	if req.Founded != req.Epoch && !w.rivalsExcused {
		w.claim(election{req.Epoch, req.Founded}, s)
	}
}

type election struct{ epoch, founded uint64 }

func (w *world) claim(e election, s *sentinel) {
	if other, taken := w.leaders[e]; taken && other != s.name {
		w.fail("%s and %s both lead epoch %d", other, s.name, e.epoch)
	}
	w.leaders[e] = s.name
}

// disorder says how the running processes fall short of a healthy group.
func (w *world) disorder() string {
	var primary *node
	running, members := 0, 0
	for _, n := range w.nodes {
		if !n.alive {
			continue
		}
		if running++; !n.redis {
			members++
		}
		if n.isPrimary() && primary != nil {
			return primary.name + " and " + n.name + " are both primaries"
		} else if n.isPrimary() {
			primary = n
		}
	}
	if primary == nil || w.now-w.ackedAt > 4*clientEvery || primary.guard.Admit(primary.clock(), true) != guard.Run {
		return "no write is acknowledged"
	}
	for _, n := range w.nodes {
		if n.alive && n != primary && (n.upstream() != primary.addr || !n.synced() || !extends(primary.writes, n.writes)) {
			return n.name + " does not replicate from " + primary.name
		}
	}
	w.lastPromoted = primary
	for _, s := range w.sentinels {
		if s.alive {
			if why := s.disorder(primary, running, members); why != "" {
				return s.name + " " + why
			}
		}
	}
	return ""
}

func (s *sentinel) disorder(primary *node, nodes, members int) string {
	w, v := s.w, s.view()
	peers, voters := 0, 0
	for _, p := range v.Sentinels {
		if !p.Down && !p.Disconnected {
			peers++
			if p.Voter {
				voters++
			}
		}
	}
	running := 0
	for _, o := range w.sentinels {
		if o.alive {
			running++
		}
	}
	switch {
	case v.Primary.Addr != primary.addr || v.Status != "ok" || v.FailoverState != "":
		return fmt.Sprintf("sees primary %s as %s %s", v.Primary.Addr, v.Status, v.FailoverState)
	case len(v.Replicas) < nodes-1 || peers != running-1:
		return fmt.Sprintf("has found %d replicas and %d of its %d peers", len(v.Replicas), peers, len(v.Sentinels))
	case s.redis:
		return ""
	case v.Protected != w.shouldBeProtected(primary):
		return fmt.Sprintf("has protected=%v %s", v.Protected, v.Unprotected)
	case !v.Protected:
		return ""
	}
	if n, _ := strconv.Atoi(fieldOf(v, "members")); n < members {
		return "counts " + s.field("members") + " members"
	}
	if voters != peers && !slices.ContainsFunc(w.sentinels, func(o *sentinel) bool { return o.alive && o.redis }) {
		return "has peers that are not voters"
	}
	return ""
}

func (w *world) shouldBeProtected(primary *node) bool {
	if primary.redis || primary.config.Mode == guard.None {
		return false
	}
	return primary.config.Mode.Demanded() ||
		!slices.ContainsFunc(w.nodes, func(n *node) bool { return n.alive && n.redis && n.config.Priority > 0 }) &&
			!slices.ContainsFunc(w.sentinels, func(s *sentinel) bool { return s.alive && s.redis })
}

// settle runs until the group is healthy, and returns the first check that failed.
func (w *world) settle() error {
	const limit = time.Minute
	for end := w.now + limit; w.violation == nil && w.disorder() != ""; w.run(5 * tickEvery) {
		if w.now > end {
			w.fail("the group does not recover: %s", w.disorder())
		}
	}
	return w.violation
}
