package sim

import (
	"encoding/json"
	"errors"
	"fmt"
	"math/rand/v2"
	"time"

	"picket/internal/guard"
	"picket/internal/slots"
	"picket/sentinel/internal/cluster"
	"picket/sentinel/internal/core"
)

// clustersSaveTime is how long the cluster file takes to write. The core's state is saved at once.
const clustersSaveTime = 2 * ms

// watcher is a sentinel of a fleet: the shell around a production core and Atlas, with Redis's periods.
type watcher struct {
	process // in the hub
	fleet   *fleet
	core    *core.Core
	atlas   *cluster.Atlas
	// standIns are this run's ends of connections, in each group's world.
	standIns map[*world]*sentinel
	links    map[core.LinkID]*conn // nil while dialling
	alarmAt  time.Duration

	disk         core.State
	clustersFile []byte
	clustersFull bool // that file cannot be written

	events []core.Event
	traffic
}

// traffic counts what a sentinel has sent.
type traffic struct{ commands, handouts, handoutBytes int }

func (f *fleet) settings() core.Settings {
	return core.Settings{Quorum: 2, DownAfter: f.downAfter, FailoverTimeout: time.Minute, ParallelSyncs: 1}
}

func (f *fleet) addWatcher() {
	i := len(f.watchers)
	s := &watcher{fleet: f, process: process{w: f.hub, name: fmt.Sprint("s", i), addr: core.Addr{Host: fmt.Sprint("10.0.1.", i), Port: 26379}}}
	for _, g := range f.groups {
		s.disk.Groups = append(s.disk.Groups, core.GroupState{Name: g.name, Settings: f.settings(), Primary: g.lastPromoted.addr})
	}
	s.start, s.halt = s.startUp, func() {
		for _, standIn := range s.standIns {
			standIn.kill()
		}
	}
	f.watchers = append(f.watchers, s)
	s.boot()
	f.run(f.hub.upTo(time.Second)) // sentinels' rounds do not coincide
}

func (s *watcher) startUp() {
	var saved cluster.State
	var err error
	if s.core, err = core.New(s.clock(), core.Options{Announce: s.addr}, s.disk, rand.New(rand.NewPCG(s.w.rng.Uint64(), 2))); err == nil && s.clustersFile != nil {
		err = json.Unmarshal(s.clustersFile, &saved)
	}
	if err != nil {
		s.w.fail("%s does not start: %v", s.name, err)
		return
	}
	s.atlas, s.standIns, s.links, s.alarmAt = cluster.New(s.core, saved), map[*world]*sentinel{}, map[core.LinkID]*conn{}, 0
	s.drain()
}

func (s *watcher) tickIfDue() {
	if s.alive && s.clock() >= s.alarmAt {
		s.alarmAt = s.clock() + time.Hour
		s.core.Tick(s.clock())
		s.drain()
	}
}

// drain follows every input, as the supervisor's step does.
func (s *watcher) drain() {
	s.apply(s.core.Drain())
	if s.atlas.Step(s.clock()) {
		s.apply(s.core.Drain())
	}
	if state := s.atlas.Unsaved(); state != nil {
		s.later(clustersSaveTime, func() { s.saveClusters(state) })
	}
	s.alarmAt = min(s.alarmAt, max(min(s.core.NextTick(), s.atlas.NextStep()), s.clock()+core.TickInterval))
}

func (s *watcher) saveClusters(state *cluster.State) {
	err := errors.New("no space left on device")
	if !s.clustersFull {
		s.clustersFile, err = json.Marshal(state)
	}
	s.atlas.Saved(s.clock(), err)
	s.drain()
}

func (s *watcher) apply(out core.Output) {
	if out.Save != nil {
		s.disk = *out.Save
	}
	for _, l := range out.Open {
		s.links[l.ID] = nil
		s.later(ms, func() { s.dial(l) })
	}
	for _, req := range out.Send {
		if c := s.links[req.Link]; c != nil {
			s.send(c, req)
		}
	}
	for _, id := range out.Close {
		if c := s.links[id]; c != nil {
			c.close()
		}
		delete(s.links, id)
	}
	s.events = append(s.events, out.Events...)
	s.atlas.Notice(out.Events)
}

func (s *watcher) standIn(w *world) *sentinel {
	if s.standIns[w] == nil {
		s.standIns[w] = &sentinel{process: process{w: w, name: s.name, alive: true, halt: func() {}}}
	}
	return s.standIns[w]
}

func (f *fleet) watcherAt(addr core.Addr) *watcher {
	for _, s := range f.watchers {
		if s.addr == addr {
			return s
		}
	}
	return nil
}

func (s *watcher) dial(l core.Link) {
	if _, wanted := s.links[l.ID]; !wanted {
		return
	}
	var from, to *process
	m := s.fleet.members[l.Addr]
	if m != nil {
		from, to = &s.standIn(m.node.w).process, &m.node.process
	} else {
		from, to = &s.process, &s.fleet.watcherAt(l.Addr).process
	}
	c := from.w.connect(from, to)
	defer s.drain()
	if s.links[l.ID] = c; c == nil {
		failed := s.core.LinkDown
		if from.w.refuses(from, to) {
			failed = s.core.LinkRefused
		}
		failed(s.clock(), l.ID, "no connection")
		s.later(25*ms, func() { s.dial(l) })
		return
	}
	if m != nil {
		m.node.subscribers = append(m.node.subscribers, subscriber{c.peer, s.hear})
	}
	c.onClose = func() {
		s.links[l.ID] = nil
		s.core.LinkDown(s.clock(), l.ID, "connection reset")
		s.later(ms, func() { s.dial(l) })
		s.drain()
	}
	s.core.LinkUp(s.clock(), l.ID, s.addr.Host)
}

func (s *watcher) hear(payload string) {
	if !s.atlas.Hello(payload) {
		s.core.Hello(s.clock(), payload)
	}
	s.drain()
}

func (s *watcher) send(c *conn, req core.Request) {
	command := req.Commands[0]
	if s.commands += len(req.Commands); command[0] == slots.SentinelCommand {
		s.handouts, s.handoutBytes = s.handouts+1, s.handoutBytes+len(command[1])
	}
	answer := func(replies ...core.Value) {
		c.peer.send(func() {
			s.core.Reply(s.clock(), req.ID, replies)
			s.drain()
		})
	}
	m := s.fleet.members[c.peer.owner.addr]
	if m == nil {
		c.send(func() { answer(s.fleet.watcherAt(c.peer.owner.addr).execute(command)) })
		return
	}
	from := s.standIn(m.node.w)
	var run func()
	run = func() {
		switch replies := m.execute(from, req.Commands); {
		case command[0] != guard.CommandName || !m.node.guard.Saving():
			answer(replies...)
		case replies[0].Text == guard.ErrSaving.Error():
			m.node.repl.AfterSave(c.peer.stall(run))
		default:
			m.node.repl.WhenDurable(c.peer.stall(func() { answer(replies...) }))
		}
	}
	c.send(run)
}

func (s *watcher) execute(args []string) core.Value {
	switch args[0] {
	case "PING":
		return status("PONG")
	case "PUBLISH":
		s.hear(args[2])
		return core.Value{Kind: core.Integer, Int: 1}
	}
	defer s.drain()
	return s.core.PeerCommand(s.clock(), args[1:])
}

// operate gives every running sentinel an operator's command.
func (f *fleet) operate(command func(s *watcher) error) error {
	for _, s := range f.watchers {
		if s.alive {
			if err := command(s); err != nil {
				return err
			}
			s.drain()
		}
	}
	return nil
}

func (f *fleet) monitor(name string, g *fleetGroup) error {
	return f.operate(func(s *watcher) error { return s.core.Monitor(s.clock(), name, g.lastPromoted.addr, f.settings()) })
}

func (f *fleet) remove(name string) error {
	return f.operate(func(s *watcher) error { return s.core.Remove(s.clock(), name) })
}

// payloads returns those of one type of event.
func (s *watcher) payloads(eventType string) (payloads []string) {
	for _, e := range s.events {
		if e.Type == eventType {
			payloads = append(payloads, e.Payload)
		}
	}
	return payloads
}
