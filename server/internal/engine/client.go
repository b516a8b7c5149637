package engine

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"picket/internal/conncmd"
	"picket/internal/pubsub"
	"picket/server/internal/command"
)

func (e *Engine) clientCommands() []*command.Spec {
	const own = command.NoScript | command.Loading | command.Stale
	const admin = own | command.Admin
	sub := func(name string, arity int, flags command.Flags, summary string, run func(*command.Call)) *command.Spec {
		return &command.Spec{Name: name, Arity: arity, Flags: flags, Summary: summary, Run: run}
	}
	client := command.Container("client", "Inspects and controls connections.",
		sub("id", 2, own, "Returns the connection's id.", func(c *command.Call) { c.Out.Int(e.current.id) }),
		sub("info", 2, own, "Describes the connection.", func(c *command.Call) { c.Out.Verbatim("txt", e.current.Describe()+"\n") }),
		sub("list", -2, admin, "Describes the connections.", e.clientList),
		sub("getname", 2, own, "Returns the connection's name.", func(c *command.Call) { e.current.GetName(c.Out) }),
		sub("setname", 3, own, "Names the connection.", func(c *command.Call) { e.current.SetName(c.Out, c.Args) }),
		sub("setinfo", 4, own, "Records the client library's name or version.", func(c *command.Call) { e.current.SetInfo(c.Out, c.Args) }),
		sub("kill", -3, admin, "Closes connections.", e.clientKill),
		sub("unblock", -3, admin, "Ends another connection's blocking command.", e.clientUnblock),
		sub("pause", -3, admin, "Holds back all commands, or writes, for a time.", e.clientPause),
		sub("unpause", 2, admin, "Ends a pause.", e.clientUnpause),
		sub("reply", 3, own, "Switches replies on or off.", func(c *command.Call) { e.current.replies.Set(c.Out, c.Args) }),
		sub("no-evict", 3, admin, "Exempts the connection from maxmemory-clients.", func(c *command.Call) { conncmd.Switch(c.Out, c.Args, &e.current.noEvict) }),
		sub("no-touch", 3, own, "Keeps the connection's reads from counting for eviction.", func(c *command.Call) { conncmd.Switch(c.Out, c.Args, &e.current.noTouch) }),
		sub("tracking", -3, own, "Switches invalidation messages for a client-side cache on or off.", e.clientTracking),
		sub("caching", 3, own, "Says whether the next command's keys are tracked.", e.clientCaching),
		sub("getredir", 2, own, "Returns where invalidation messages go.", func(c *command.Call) { c.Out.Int(e.current.cache.State.Target()) }),
		sub("trackinginfo", 2, own, "Describes the connection's tracking.", func(c *command.Call) { e.current.cache.State.Info(c.Out) }),
	)
	return command.InGroup("connection", command.With(command.KeepsCaching, client)...)
}

func (e *Engine) clientTracking(c *command.Call) {
	s, exists := e.current, func(id int64) bool { return e.sessions.find(id) != nil }
	if next, ok := conncmd.Track(c.Out, c.Args, s.cache.State, exists); ok {
		e.tracking.Set(&s.cache, next)
	}
}

func (e *Engine) clientCaching(c *command.Call) {
	if t := e.current.cache.State; t.Caching(c.Out, c.Args) {
		t.Exception = true
	}
}

// Describe returns the session's line of CLIENT LIST.
func (s *session) Describe() string {
	clock, queued, name, proto := &s.engine.clock, -1, "NULL", 2
	if s.txn != nil {
		queued = len(s.txn.queue)
	}
	if s.lastCommand != nil {
		name = s.lastCommand.name
	}
	if s.Out.RESP3 {
		proto = 3
	}
	t := s.cache.State
	flags := namesOf(
		flag{"O", s.monitor}, flag{"S", s.isReplica()}, flag{"M", s.origin == fromPrimary}, flag{"P", s.subs.Any()},
		flag{"x", s.txn != nil}, flag{"b", s.wait != nil}, flag{"t", t != nil}, flag{"R", t != nil && t.RedirectBroken},
		flag{"B", t != nil && t.Broadcast}, flag{"d", s.watched.Broken()}, flag{"c", s.closing}, flag{"U", s.Unix},
		flag{"r", s.readsReplicas}, flag{"e", s.noEvict}, flag{"T", s.noTouch})
	events := namesOf(flag{"r", true}, flag{"w", s.sending > 0})
	return fmt.Sprintf("id=%d addr=%s laddr=%s fd=%d name=%s age=%d idle=%d flags=%s db=%d sub=%d psub=%d ssub=%d multi=%d "+
		"qbuf=%d qbuf-free=0 argv-mem=0 multi-mem=%d rbs=%d rbp=%d obl=%d oll=%d omem=%d tot-mem=%d events=%s cmd=%s user=%s redir=%d resp=%d lib-name=%s lib-ver=%s",
		s.id, s.Addr, s.LocalAddr, s.FD, s.Name, clock.secondsSince(s.created), clock.secondsSince(s.lastUsed), cmp.Or(strings.Join(flags, ""), "N"), s.db,
		s.subs.Count(pubsub.Channel), s.subs.Count(pubsub.Pattern), s.subs.Count(pubsub.Shard), queued,
		s.unread, s.txn.memory(), cap(s.Out.Buf), len(s.Out.Buf), len(s.Out.Buf), s.Held(), s.Pending(), s.Memory(), strings.Join(events, ""),
		name, s.userName(), s.cache.State.Target(), proto, s.LibName, s.LibVersion)
}

func (s *session) class() conncmd.Class {
	switch {
	case s.origin == fromPrimary:
		return conncmd.Primary
	case s.isReplica():
		return conncmd.Replica
	case s.subs.Any():
		return conncmd.Subscriber
	}
	return conncmd.Normal
}

// Facts is for CLIENT LIST and CLIENT KILL.
func (s *session) Facts() conncmd.Facts {
	return conncmd.Facts{ID: s.id, Addr: s.Addr, LocalAddr: s.LocalAddr, User: s.userName(), Class: s.class()}
}

func (e *Engine) clientList(c *command.Call) {
	conncmd.List(c.Out, c.Args, slices.DeleteFunc(e.sessions.sorted(), func(s *session) bool { return s.left && s != e.current }))
}

func (e *Engine) clientKill(c *command.Call) {
	open := slices.DeleteFunc(slices.Collect(e.sessions.all), func(s *session) bool { return s.closing })
	conncmd.Kill(c.Out, c.Args, open, conncmd.Killer[*session]{ID: e.current.id, UserExists: e.userExists, Close: e.kill})
}

// kill closes a session on another's demand. One that is owed replies to commands
// that ran gets them first, since a client that is left guessing sends them again.
func (e *Engine) kill(s *session) {
	if s == e.current || s.class() == conncmd.Normal && len(s.Out.Buf) > 0 && s.sending == 0 {
		e.endWait(s)
		s.CloseAfterReply()
		return
	}
	s.drop()
}

func (e *Engine) clientUnblock(c *command.Call) {
	unblock, ok := conncmd.ParseUnblock(c.Out, c.Args)
	if !ok {
		return
	}
	s := e.sessions.byID[unblock.ID]
	if s == nil || !s.isBlocked() {
		c.Out.Int(0)
		return
	}
	if unblock.WithError {
		e.failWait(s, "UNBLOCKED client unblocked via CLIENT UNBLOCK")
	} else {
		e.timeOut(s)
	}
	c.Out.Int(1)
}

// flag is a word to show if a condition holds.
type flag struct {
	name string
	set  bool
}

func namesOf(flags ...flag) (names []string) {
	for _, f := range flags {
		if f.set {
			names = append(names, f.name)
		}
	}
	return names
}
