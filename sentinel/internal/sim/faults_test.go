package sim

import (
	"io"
	"math/rand/v2"
	"slices"
	"time"

	"picket/internal/guard"
	"picket/sentinel/internal/core"
)

// stormDownAfters is how long faults go on for.
const stormDownAfters = 12

// longDownAfter is one under which the lease is much shorter than the span. Its storms last fewer down-afters.
const longDownAfter = 1500 * ms

// forecast is what a seed decides before anything runs.
type forecast struct {
	setup
	// switching storms change between fenced and replicated, and resetting ones use SENTINEL RESET.
	switching, resetting bool
	// operated storms have an operator at work, during the faults and after them.
	operated bool
}

// storm is a seeded run of faults.
type storm struct {
	*world
	switching, resetting, operated bool
	over                           bool
	// forming storms start before the group is protected, and wipe nothing.
	forming bool
	// catastrophic storms may destroy every copy of a write.
	catastrophic bool
	// forgetful storms wipe any number of sentinels, and no node. The others
	// wipe nodes, and a minority of the sentinels. With both gone, nothing tells
	// a group from a new one.
	forgetful bool
	faults    []func()
	// lasting is set while the faults that are in place have to stay so.
	lasting bool
}

// drawForecast gives most seeds to replicated, which promises most. New draws go
// last, so that the seeds that are kept as regressions stay on their course.
func drawForecast(seed uint64, dropped guard.Rule) forecast {
	w := &world{rng: rand.New(rand.NewPCG(seed, 0))}
	s := setup{
		nodes: anyOf(w, 2, 3, 3, 3, 4), sentinels: anyOf(w, 3, 3, 3, 3, 4, 5), downAfter: anyOf(w, 200*ms, 400*ms),
		mode:        anyOf(w, guard.Replicated, guard.Replicated, guard.Replicated, guard.Replicated, guard.Fenced, guard.Unset),
		persistence: anyOf(w, keepsNothing, keepsSnapshot, keepsAll), drift: 0.05, redis: w.oneIn(8), dropped: dropped,
	}
	s.quorum = anyOf(w, 1, 2, guard.Majority(s.sentinels))
	s.minInSync = min(anyOf(w, 0, 1, 1, 1, 2), s.nodes-1)
	s.priorities = []int{100, anyOf(w, 100, 100, 10), anyOf(w, 100, 100, 200, 0)}
	if s.redis {
		s.mode = guard.None
	}
	if s.persistence == keepsAll && !s.redis {
		s.diskLag = anyOf(w, 0, ms, 5*ms, 20*ms)
	}
	f := forecast{setup: s, switching: s.mode.Demanded() && w.oneIn(4), resetting: !s.redis && w.oneIn(4), operated: w.oneIn(3)}
	f.backlogSize = anyOf(w, 200, 2000, 16<<10)
	if f.ignoreRefusals = w.oneIn(8); w.oneIn(3) && !s.redis {
		// It outlasts the storm, as the usual one does. After it, a node that is no member is given up with its writes.
		f.downAfter, f.failoverTimeout = longDownAfter, 7*time.Second
	}
	return f
}

// weather runs one seed from start to recovery, and returns what went wrong.
func weather(seed uint64, f forecast, log io.Writer) error {
	setup := f.setup
	setup.log = log
	s := &storm{world: newWorld(seed, setup), switching: f.switching, resetting: f.resetting, operated: f.operated}
	s.logf("== seed %d: %+v", seed, f)
	// Faults may also hit a protected group while it forms.
	if !s.mode.Demanded() || !s.oneIn(10) {
		if err := s.settle(); err != nil {
			return err
		}
	} else {
		s.forming = true
		s.until(s.downAfter, func() bool { return s.sentinels[0].knowsEveryNode() })
	}
	s.begin()
	s.run(stormDownAfters * s.beat())
	s.servesMeanwhile()
	s.end()
	if err := s.settle(); err != nil || !s.operated {
		return err
	}
	return s.operate()
}

// beat is the unit of time of the faults.
func (w *world) beat() time.Duration { return min(w.downAfter, longDownAfter/3) }

func (s *storm) begin() {
	s.catastrophic, s.migrating = s.oneIn(10), s.mode == guard.Unset && s.oneIn(2)
	s.forgetful = s.oneIn(4)
	s.lossExcused = s.lossExcused || s.catastrophic
	s.latency = anyOf(s.world, ms/5, ms, 5*ms)
	s.lagOneIn, s.repeatOneIn = anyOf(s.world, 0, 50, 500), anyOf(s.world, 0, 20)
	// Each storm has its own few kinds of fault, which finds more than an even mix.
	all := []func(){
		s.partition, s.shred, s.shred, s.cutPrimaryOff, s.cutOneWay, s.cutPair, s.sever, s.freeze, s.crashNode, s.crashNode,
		s.crashSentinel, s.crashSentinel, s.crashAll, s.fillDisk, s.switchOver, s.terminate, s.replaceSentinel, s.changeDownAfter,
		s.firewall, s.firewall, s.rest,
	}
	for range 2 + s.rng.IntN(6) {
		s.faults = append(s.faults, anyOf(s.world, all...))
	}
	if s.downAfter == longDownAfter {
		s.faults = append(s.faults, s.firewall, s.rest)
	}
	if s.migrating {
		s.faults = append(s.faults, s.swapProgram)
	}
	if s.diskLag > 0 {
		s.faults = append(s.faults, s.stallDisk, s.stallDisk, s.blackOut)
	}
	if s.switching {
		s.faults = append(s.faults, s.switchMode, s.switchMode)
	}
	if s.resetting && !s.migrating && !s.forming {
		s.faults = append(s.faults, s.resetSentinels)
	}
	if s.operated && !s.redis && !s.forming && !s.migrating {
		for range 2 {
			s.faults = append(s.faults, anyOf(s.world, s.force, s.moveNode, s.moveNode, s.rollSentinel, s.toggleSecondName,
				s.diverge, s.damageLog, s.abortShutdown, s.remountReadOnly, s.fillEveryDisk))
		}
	}
	if aim := anyOf(s.world, 0, 2, 6); aim > 0 {
		s.onMilestone = func(p *process, _ string) {
			if !s.over && s.oneIn(aim) {
				s.after(s.upTo(3*s.latency), func() { s.strike(p) })
			}
		}
		s.crashUnsaved = func(sen *sentinel) {
			if !s.over && s.oneIn(2*aim) {
				s.bounceSentinel(sen)
			}
		}
	}
	s.next(anyOf(s.world, s.beat()/2, s.beat(), 3*s.beat()))
}

func (s *storm) next(pace time.Duration) {
	s.after(s.upTo(pace), func() {
		if !s.over {
			anyOf(s.world, s.faults...)()
			s.next(pace)
		}
	})
}

func (s *storm) end() {
	s.lasting = false
	s.heal()
	for _, n := range s.nodes {
		n.diskFull, n.readOnly, n.stalledUntil = false, false, 0
		n.resume()
		n.boot()
		// A node that was told to shut down does so, and is started again.
		s.after(5*time.Second, func() {
			if !s.lasting {
				n.boot()
			}
		})
	}
	for _, sen := range s.sentinels {
		sen.diskFull = false
		if !sen.retired {
			sen.resume()
			sen.boot()
		}
	}
	if s.resetting || s.operated {
		s.after(reminderEvery, s.remindOfNodes)
	}
}

// awhile undoes a fault after a time that may be shorter or longer than a failover.
func (s *storm) awhile(undo func()) {
	s.after(s.upTo(anyOf(s.world, s.beat()/4, 2*s.beat(), 8*s.beat())), func() {
		if !s.over {
			undo()
		}
	})
}

func (s *storm) anyProcess() *process { return anyOf(s.world, s.processes()...) }

func (s *storm) anyNode() *node {
	if s.oneIn(2) {
		return s.lastPromoted
	}
	return anyOf(s.world, s.nodes...)
}

// strike hits a process in the middle of an election.
func (s *storm) strike(p *process) {
	switch n, kind := s.nodeAt(p.addr), s.rng.IntN(4); {
	case s.over:
	case kind == 0:
		p.pause()
		s.awhile(p.resume)
	case kind == 1:
		anyOf(s.world, s.shred, func() { s.separate(p, s.anyProcess()) })()
	case kind == 2:
		anyOf(s.world, s.faults...)()
	case n != nil:
		s.bounceNode(n)
	default:
		s.bounceSentinel(s.sentinelAt(p.addr))
	}
}

// cutFor keeps routes cut for a while.
func (s *storm) cutFor(routes []route) {
	for _, r := range routes {
		s.cuts[r] = true
	}
	s.awhile(func() {
		s.logf("== %d routes heal, such as %s to %s", len(routes), routes[0].from.name, routes[0].to.name)
		for _, r := range routes {
			delete(s.cuts, r)
		}
		s.flush()
	})
}

func (s *storm) separate(side ...*process) {
	var routes []route
	for _, p := range side {
		s.logf("== %s is on the far side of a partition", p.name)
		for _, o := range s.processes() {
			if !slices.Contains(side, o) {
				routes = append(routes, route{p, o}, route{o, p})
			}
		}
	}
	if len(routes) > 0 {
		s.cutFor(routes)
	}
}

func (s *storm) partition() {
	s.separate(slices.DeleteFunc(s.processes(), func(*process) bool { return s.oneIn(2) })...)
}

// shred cuts routes at random, so that everyone has a different view.
func (s *storm) shred() {
	var routes []route
	odds, all := anyOf(s.world, 2, 3, 5), s.processes()
	for i, a := range all {
		for _, b := range all[:i] {
			if s.oneIn(odds) {
				s.logf("== %s and %s are cut apart", a.name, b.name)
				routes = append(routes, route{a, b}, route{b, a})
			}
		}
	}
	if len(routes) > 0 {
		s.cutFor(routes)
	}
}

func (s *storm) cutPrimaryOff() {
	s.separate(&s.lastPromoted.process, s.anyProcess(), s.anyProcess())
}

func (s *storm) cutOneWay() {
	from, to := s.anyProcess(), s.anyProcess()
	s.logf("== nothing gets from %s to %s", from.name, to.name)
	s.cutFor([]route{{from, to}})
}

func (s *storm) cutPair() {
	a, b := &s.anyNode().process, s.anyProcess()
	s.logf("== %s and %s are cut apart", a.name, b.name)
	s.cutFor([]route{{a, b}, {b, a}})
}

// firewall makes a node that lives look crashed, to everyone or to some.
func (s *storm) firewall() {
	from := s.processes()
	if odds := anyOf(s.world, 0, 0, 2, 4); odds > 0 {
		from = slices.DeleteFunc(from, func(*process) bool { return s.oneIn(odds) })
	}
	routes := s.reject(&s.anyNode().process, s.oneIn(2), from...)
	s.awhile(func() {
		s.logf("== a firewall is lifted")
		for _, r := range routes {
			delete(s.rejects, r)
		}
	})
}

// rest has the client pause, so that leases lapse.
func (s *storm) rest() {
	s.logf("== the client rests")
	s.idleUntil = s.now + s.upTo(6*s.beat())
}

func (s *storm) sever() {
	p := s.anyProcess()
	s.logf("== the connections of %s break", p.name)
	for _, c := range slices.Clone(p.conns) {
		c.sever()
	}
}

func (s *storm) freeze() {
	p := anyOf(s.world, s.anyProcess(), &s.lastPromoted.process)
	p.pause()
	s.awhile(p.resume)
}

func (s *storm) crashNode() { s.bounceNode(s.anyNode()) }

// mayLoseData keeps the one assumption of replicated: some node besides the
// lost ones, which the sentinels know of, has every write that clients were shown.
func (s *storm) mayLoseData(lost func(*node) bool) bool {
	return s.catastrophic || !s.lossless || slices.ContainsFunc(s.nodes, func(o *node) bool {
		return !lost(o) && extends(o.keptWrites(), s.shown) &&
			!slices.ContainsFunc(s.sentinels, func(sen *sentinel) bool { return !sen.retired && !sen.knows(o) })
	})
}

func (n *node) is(o *node) bool { return n == o }

func (s *storm) bounceNode(n *node) {
	mayLose := s.mayLoseData(n.is)
	if !n.alive || !mayLose && s.persistence != keepsAll {
		return
	}
	n.crash(s.oneIn(3))
	if mayLose && s.oneIn(3) && !s.forgetful && !s.forming && s.groupIsRemembered(n) && !n.moved {
		n.wiped = true
		n.wipe()
	}
	s.awhile(n.boot)
}

// groupIsRemembered reports whether a node other than n knows of the group.
func (s *storm) groupIsRemembered(n *node) bool {
	return s.redis || slices.ContainsFunc(s.nodes, func(o *node) bool { return o != n && o.savedState.Record != nil })
}

// mayForget reports whether one more sentinel may lose its memory. The plain
// protocol has no defence against one that forgets its vote.
func (s *storm) mayForget() bool {
	if s.redis || s.migrating || s.forming {
		return false
	}
	if s.forgetful {
		return true
	}
	newcomers := 1
	for _, sen := range s.sentinels {
		r := sen.disk.Groups[0].Register
		if !sen.retired && (r == nil || !r.Record.HasVoter(r.Voter)) {
			newcomers++
		}
	}
	return newcomers < min(s.quorum, 2)
}

// excuseForgetting allows a loss, with its warning, when no member has every
// write and most sentinels may come to forget the other nodes.
func (s *storm) excuseForgetting(sen *sentinel) {
	register := sen.disk.Groups[0].Register
	if s.forgetful && s.lossless && register != nil && register.Record != nil && !slices.ContainsFunc(s.nodes, func(n *node) bool {
		return n.isNamedIn(register.Record) && extends(n.keptWrites(), s.shown)
	}) {
		s.lossExcused = true
	}
}

func (s *storm) crashSentinel() { s.bounceSentinel(anyOf(s.world, s.sentinels...)) }

func (s *storm) bounceSentinel(sen *sentinel) {
	if !sen.alive {
		return
	}
	sen.crash(s.oneIn(3))
	if s.oneIn(3) && s.mayForget() {
		s.logf("== %s is wiped", sen.name)
		s.excuseForgetting(sen)
		sen.wipe()
	}
	s.awhile(func() {
		if !sen.retired {
			sen.boot()
		}
	})
}

func (s *storm) replaceSentinel() {
	const mostSentinels = 8
	old := anyOf(s.world, s.sentinels...)
	if old.retired || !s.mayForget() || len(s.sentinels) >= mostSentinels {
		return
	}
	s.excuseForgetting(old)
	old.retired = true
	old.kill()
	s.addSentinel()
}

func (s *storm) crashAll() {
	for _, n := range s.nodes {
		s.bounceNode(n)
	}
	for _, sen := range s.sentinels {
		s.bounceSentinel(sen)
	}
}

func (s *storm) fillDisk() {
	full, name := &s.lastPromoted.diskFull, s.lastPromoted.name
	if sen := anyOf(s.world, s.sentinels...); s.oneIn(2) {
		full, name = &sen.diskFull, sen.name
	}
	s.logf("== the disk of %s is full", name)
	*full = true
	s.awhile(func() { *full = false })
}

func (s *storm) stallDisk() {
	s.anyNode().stallDisk(s.upTo(anyOf(s.world, s.downAfter, 8*s.downAfter)))
}

// blackOut crashes every node just after the next appointment, when
// the new members' disks are furthest behind what the record says of them.
func (s *storm) blackOut() {
	appointed := len(s.appointed)
	s.switchOver()
	var watch func()
	watch = func() {
		switch {
		case s.over:
		case len(s.appointed) == appointed:
			s.after(tickEvery, watch)
		default:
			for _, n := range s.nodes {
				s.bounceNode(n)
			}
		}
	}
	watch()
}

func (s *storm) switchOver() {
	if sen := anyOf(s.world, s.sentinels...); sen.running() && (sen.view().Protected || s.redis) {
		// A plain SENTINEL FAILOVER takes an epoch without a vote.
		s.leadersExcused = s.leadersExcused || s.redis
		_ = sen.failover(core.FailoverOptions{}) // a refusal is as good a test
	}
}

func (s *storm) terminate() {
	if n := s.anyNode(); n.running() && (s.persistence != keepsNothing || s.mayLoseData(n.is)) {
		n.terminate()
		s.awhile(n.boot)
	}
}

func (s *storm) changeDownAfter() {
	downAfter := anyOf(s.world, s.downAfter/2, s.downAfter, 3*s.downAfter)
	s.logf("== down-after becomes %v on some sentinels", downAfter)
	for _, sen := range s.sentinels {
		if sen.running() && !s.oneIn(4) {
			settings := sen.view().Settings
			settings.DownAfter = downAfter
			if err := sen.core.Configure(sen.clock(), groupName, settings); err != nil {
				s.fail("%v", err)
			}
		}
	}
}

func (s *storm) swapProgram() {
	if n := s.anyNode(); s.oneIn(2) && n.alive {
		n.kill()
		n.redis = !n.redis
		s.logf("== %s is Redis: %v", n.name, n.redis)
		s.awhile(n.boot)
	} else if sen := s.sentinels[0]; sen.alive {
		sen.kill()
		sen.redis = !sen.redis
		s.logf("== %s is Redis: %v", sen.name, sen.redis)
		sen.disk.Groups[0].Register = nil
		s.awhile(sen.boot)
	}
}
