package sim

import (
	"cmp"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"time"

	"picket/internal/guard"
	"picket/sentinel/internal/core"
)

const (
	publishPeriod   = 500 * ms
	failoverTimeout = 5 * time.Second
)

// sentinel is the shell around a production core.
type sentinel struct {
	process
	core     *core.Core
	disk     core.State
	diskFull bool
	// redis makes it pass for a Redis sentinel, by hiding all that Picket adds.
	redis   bool
	retired bool
	links   map[core.LinkID]*conn // nil while dialling
	events  []core.Event
	voted   uint64
}

func (w *world) addSentinel() *sentinel {
	i := len(w.sentinels)
	s := &sentinel{process: process{w: w, name: fmt.Sprint("s", i), addr: core.Addr{Host: fmt.Sprint("10.0.1.", i), Port: 26379}}}
	s.start, s.halt = s.startCore, func() {}
	s.wipe()
	w.sentinels = append(w.sentinels, s)
	s.boot()
	return s
}

// wipe leaves the sentinel with a fresh config, which names the primary that
// its peers would name.
func (s *sentinel) wipe() {
	w := s.w
	settings := core.Settings{Quorum: w.quorum, DownAfter: w.downAfter, FailoverTimeout: cmp.Or(w.failoverTimeout, failoverTimeout), ParallelSyncs: 1, IgnoreRefusals: w.ignoreRefusals}
	fresh := core.GroupState{Name: groupName, Settings: settings, Primary: w.lastPromoted.addr}
	if !slices.ContainsFunc(w.sentinels, func(o *sentinel) bool { return o != s && o.knowsEveryNode() }) && w.now > 0 {
		// No sentinel can find a node that is fenced and that nobody names.
		for _, n := range w.nodes {
			fresh.Replicas = append(fresh.Replicas, n.addr)
		}
	}
	if len(s.disk.Groups) > 0 && !w.dropped.Keeps(guard.RuleNewVoter) {
		fresh.Register = &core.Register{Voter: s.disk.Groups[0].Register.Voter}
	}
	if w.oneIn(2) {
		s.disk.MyID = ""
	}
	s.disk = core.State{MyID: s.disk.MyID, Groups: []core.GroupState{fresh}}
}

// knows looks at memory too, which a reset changes first if the disk is full.
func (s *sentinel) knows(n *node) bool {
	names := func(g core.GroupState) bool { return g.Primary == n.addr || slices.Contains(g.Replicas, n.addr) }
	return names(s.disk.Groups[0]) && (!s.alive || names(s.core.State().Groups[0]))
}

func (s *sentinel) knowsEveryNode() bool {
	return !s.retired && len(s.disk.Groups[0].Replicas) >= len(s.w.nodes)-1
}

func (s *sentinel) startCore() {
	w := s.w
	opts := core.Options{Announce: s.addr, Dropped: w.dropped}
	var err error
	if s.core, err = core.New(s.clock(), opts, s.disk, rand.New(rand.NewPCG(w.rng.Uint64(), 2))); err != nil {
		w.fail("%s does not start: %v", s.name, err)
		return
	}
	timing := core.DefaultTiming()
	timing.PublishPeriod, timing.InfoPeriod = publishPeriod, 2*time.Second
	s.core.SetTiming(timing)
	s.links = map[core.LinkID]*conn{}
	s.drain()
	s.everyTick(func() {
		if now := s.clock(); now >= s.core.NextTick() {
			s.core.Tick(now)
			s.drain()
		}
	})
}

// drain applies the core's output, and reports whether its state is safe on disk.
func (s *sentinel) drain() bool {
	out := s.core.Drain()
	saved := out.Save == nil || !s.diskFull
	if s.sendEarly(out) {
		return false
	}
	if out.Save != nil && saved {
		s.save(out.Save)
	}
	for _, l := range out.Open {
		s.links[l.ID] = nil
		s.later(s.w.upTo(s.w.latency), func() { s.dial(l) })
	}
	if saved && !out.Crash {
		for _, req := range out.Send {
			if !req.Early {
				s.send(req)
			}
		}
	}
	for _, id := range out.Close {
		if c := s.links[id]; c != nil {
			c.close()
		}
		delete(s.links, id)
	}
	if !saved {
		s.core.SaveFailed(s.clock())
	}
	for _, e := range out.Events {
		s.note(e)
	}
	if out.Crash {
		s.kill()
	}
	return saved
}

// sendEarly sends what need not wait for the save, and reports whether the sentinel has then died without it.
func (s *sentinel) sendEarly(out core.Output) (died bool) {
	sent := false
	for _, req := range out.Send {
		if req.Early {
			s.send(req)
			sent = true
		}
	}
	if sent && out.Save != nil && s.w.crashUnsaved != nil {
		s.w.crashUnsaved(s)
	}
	return !s.alive
}

func (s *sentinel) save(state *core.State) {
	if !s.w.dropped.Keeps(guard.RuleSaveVote) && len(state.Groups) > 0 {
		g := &state.Groups[0]
		g.Register = &core.Register{Voter: g.Register.Voter}
		g.LeaderEpoch, g.Leader, state.CurrentEpoch = 0, "", 0
	}
	s.disk = *state
}

func (s *sentinel) note(e core.Event) {
	s.events = append(s.events, e)
	if s.w.log != nil {
		s.w.logf("%s %s %s", s.name, e.Type, e.Payload)
	}
	switch e.Type {
	case "+vote-for-leader":
		_, epoch, _ := strings.Cut(e.Payload, " ")
		if _, err := fmt.Sscan(epoch, &s.voted); err != nil {
			s.w.fail("malformed event %v", e)
		}
		s.w.onMilestone(&s.process, e.Type)
	case "-protected":
		s.w.noteRelease(s)
	case "+elected-leader":
		s.w.checkLeader(s)
		s.w.onMilestone(&s.process, e.Type)
	case "+selected-slave", "+promoted-slave", "+failover-state-catch-up":
		s.w.onMilestone(&s.process, e.Type)
	}
}

func (w *world) sentinelAt(addr core.Addr) *sentinel {
	for _, s := range w.sentinels {
		if s.addr == addr {
			return s
		}
	}
	return nil
}

func (s *sentinel) dial(l core.Link) {
	if _, wanted := s.links[l.ID]; !wanted {
		return
	}
	w := s.w
	var c *conn
	refused := false
	if n := w.nodeAt(l.Addr); n != nil {
		refused = w.refuses(&s.process, &n.process)
		if c = w.connect(&s.process, &n.process); c != nil {
			n.subscribers = append(n.subscribers, subscriber{c.peer, s.hear})
		}
	} else if peer := w.sentinelAt(l.Addr); peer != nil {
		c = w.connect(&s.process, &peer.process)
	}
	s.links[l.ID] = c
	if c == nil {
		if refused {
			s.core.LinkRefused(s.clock(), l.ID, "connection refused")
		} else {
			s.core.LinkDown(s.clock(), l.ID, "i/o timeout")
		}
		s.later(redialEvery, func() { s.dial(l) })
		s.drain()
		return
	}
	c.onClose = func() {
		s.links[l.ID] = nil
		s.core.LinkDown(s.clock(), l.ID, "connection reset")
		s.later(w.upTo(w.latency), func() { s.dial(l) })
		s.drain()
	}
	s.core.LinkUp(s.clock(), l.ID, s.addr.Host)
	s.drain()
}

func (s *sentinel) send(req core.Request) {
	c, w := s.links[req.Link], s.w
	if c == nil {
		return
	}
	if command := req.Commands[0]; command[0] == guard.CommandName && command[1] == guard.VerbSeal {
		w.checkSealer(s, command[2:])
	}
	call := w.newCall()
	call.from, call.conn, call.request = s, c, req
	c.send(call.arrive)
	// Redis's own orders carry no epoch, so only the others are safe to repeat.
	if w.repeatOneIn > 0 && w.oneIn(w.repeatOneIn) && !slices.Contains([]string{"MULTI", "SLAVEOF"}, req.Commands[0][0]) {
		target, again := c.peer.owner, [][]string{slices.Clone(req.Commands[0])}
		w.after(w.upTo(4*w.downAfter), func() {
			if target.running() {
				s.runOn(target, again, nil)
			}
		})
	}
}

// call is a request on its way, and then its replies. Calls are most of a run, so they are reused.
type call struct {
	from    *sentinel
	conn    *conn
	request core.Request
	replies []core.Value
	// The methods, bound once.
	arrive, answer, finish func()
}

func (w *world) newCall() *call {
	if last := len(w.spareCalls) - 1; last >= 0 {
		c := w.spareCalls[last]
		w.spareCalls = w.spareCalls[:last]
		return c
	}
	c := new(call)
	c.arrive, c.answer, c.finish = c.run, func() { c.conn.peer.send(c.finish) }, c.deliver
	return c
}

func (c *call) isOrder() bool { return c.request.Commands[0][0] == guard.CommandName }

func (c *call) run() {
	far := c.conn.peer
	c.replies = c.from.runOn(far.owner, c.request.Commands, c.replies[:0])
	switch n := far.owner.node; {
	case !c.isOrder() || n == nil || !n.guard.Saving():
		c.answer()
	case c.replies[0].Text == guard.ErrSaving.Error():
		n.repl.AfterSave(far.stall(c.arrive))
	default:
		n.repl.WhenDurable(far.stall(c.answer))
	}
}

func (c *call) deliver() {
	s, w, isOrder := c.from, c.from.w, c.isOrder()
	s.core.Reply(s.clock(), c.request.ID, c.replies)
	if isOrder {
		w.spare = append(w.spare, c.replies[0].Elems)
	}
	w.spareCalls = append(w.spareCalls, c)
	s.drain()
}

func (s *sentinel) runOn(target *process, commands [][]string, replies []core.Value) []core.Value {
	switch n := target.node; {
	case n == nil:
		return append(replies, s.w.sentinelAt(target.addr).execute(s, commands[0]))
	case len(commands) == 1:
		return append(replies, n.command(s, commands[0]))
	default:
		return n.execute(s, commands)
	}
}

func status(text string) core.Value  { return core.Value{Kind: core.Status, Text: text} }
func failure(text string) core.Value { return core.Value{Kind: core.Error, Text: text} }

func (s *sentinel) execute(from *sentinel, args []string) core.Value {
	switch {
	case args[0] == "PING":
		return status("PONG")
	case args[0] == "PUBLISH":
		s.hear(args[2])
		return core.Value{Kind: core.Integer, Int: 1}
	case args[1] == "picket" && (s.redis || from.redis):
		return failure("ERR unknown subcommand 'picket'. Try SENTINEL HELP.")
	}
	reply := s.core.PeerCommand(s.clock(), args[1:])
	if !s.drain() {
		return failure("ERR cannot save")
	}
	return reply
}

func (s *sentinel) hear(payload string) {
	s.core.Hello(s.clock(), payload)
	s.drain()
}

func (s *sentinel) failover(o core.FailoverOptions) error {
	err := s.core.Failover(s.clock(), groupName, o)
	s.w.logf("== SENTINEL FAILOVER %+v on %s: %v", o, s.name, err)
	s.drain()
	return err
}

func (s *sentinel) view() core.GroupView {
	v, _ := s.core.Group(s.clock(), groupName)
	return v
}

// field returns one of SENTINEL MASTER's.
func (s *sentinel) field(name string) string { return fieldOf(s.view(), name) }

func fieldOf(v core.GroupView, name string) string {
	for _, f := range v.Primary.Fields {
		if f.Name == name {
			return f.Value
		}
	}
	return ""
}
