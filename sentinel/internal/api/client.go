package api

import (
	"cmp"
	"fmt"
	"net"
	"time"

	"picket/internal/acl"
	"picket/internal/conncmd"
	"picket/internal/resp"
)

// profile is the part of a session that other goroutines may read.
type profile struct {
	labels             conncmd.Labels
	user               *acl.User
	authenticated      bool
	resp3              bool
	channels, patterns int
	tracking           *conncmd.Tracking // replaced, never changed
	lastCommand        string
	lastActive         time.Time
}

func (p profile) subscribed() bool { return p.channels+p.patterns > 0 }

func (s *session) snapshot() profile {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.profile
}

func (s *session) update(edit func(*profile)) {
	s.mu.Lock()
	defer s.mu.Unlock()
	edit(&s.profile)
}

func (s *session) addr() string { return s.showAddr(s.conn.RemoteAddr()) }

func (s *session) localAddr() string { return s.showAddr(s.conn.LocalAddr()) }

func (s *session) showAddr(addr net.Addr) string {
	if addr.Network() == "unix" {
		return s.conn.LocalAddr().String() + ":0"
	}
	return addr.String()
}

// Describe implements conncmd.Conn.
func (s *session) Describe() string {
	s.mu.Lock()
	p, unsent := s.profile, s.unsent
	s.mu.Unlock()
	flags := ""
	if p.subscribed() {
		flags += "P"
	}
	if s.conn.LocalAddr().Network() == "unix" {
		flags += "U"
	}
	if p.tracking != nil {
		flags += "t"
	}
	return fmt.Sprintf("id=%d addr=%s laddr=%s name=%s age=%d idle=%d flags=%s db=0 sub=%d psub=%d ssub=0 multi=-1 omem=%d cmd=%s user=%s redir=%d resp=%d lib-name=%s lib-ver=%s",
		s.id, s.addr(), s.localAddr(), p.labels.Name, time.Since(s.created)/time.Second, time.Since(p.lastActive)/time.Second, cmp.Or(flags, "N"),
		p.channels, p.patterns, unsent, p.lastCommand, p.user.Name(), p.tracking.Target(), conncmd.Protocol(p.resp3), p.labels.LibName, p.labels.LibVersion)
}

// Facts implements conncmd.Conn.
func (s *session) Facts() conncmd.Facts {
	p := s.snapshot()
	facts := conncmd.Facts{ID: s.id, Addr: s.addr(), LocalAddr: s.localAddr(), User: p.user.Name()}
	if p.subscribed() {
		facts.Class = conncmd.Subscriber
	}
	return facts
}

func clientCommand() *command {
	sub := func(name string, arity int, class class, run handler, syntax, summary string) *command {
		return &command{name: name, arity: arity, class: class, run: run, syntax: syntax, summary: summary}
	}
	return container("client", connection, "Manages connections.",
		sub("caching", 3, connection, clientCaching, "(YES|NO)", "Has no effect: a sentinel has no keys."),
		sub("getname", 2, connection, clientGetName, "", "Returns this connection's name."),
		sub("getredir", 2, connection, clientGetRedir, "", "Returns the client that tracking is redirected to."),
		sub("id", 2, connection, func(s *session, _ []string) { s.out.Int(s.id) }, "", "Returns this connection's id."),
		sub("info", 2, connection, func(s *session, _ []string) { s.out.Verbatim("txt", s.Describe()+"\n") }, "", "Describes this connection."),
		sub("kill", -3, connectionAdmin, clientKill, "<ip:port> | (ID|ADDR|LADDR|TYPE|USER|SKIPME) <value> ...", "Closes connections."),
		sub("list", -2, connectionAdmin, clientList, "[TYPE <type> | ID <id> ...]", "Describes connections."),
		sub("no-evict", 3, connectionAdmin, onOrOff, "(ON|OFF)", "Has no effect: a sentinel evicts no clients."),
		sub("no-touch", 3, connection, onOrOff, "(ON|OFF)", "Has no effect: a sentinel has no keys."),
		sub("pause", -3, connectionAdmin, clientPause, "<milliseconds> [WRITE|ALL]", "Holds clients' commands."),
		sub("reply", 3, connection, clientReply, "(ON|OFF|SKIP)", "Turns this connection's replies on or off."),
		sub("setinfo", 4, connection, relabel((*conncmd.Labels).SetInfo), "(LIB-NAME|LIB-VER) <value>", "Records the client's library."),
		sub("setname", 3, connection, relabel((*conncmd.Labels).SetName), "<name>", "Names this connection."),
		sub("tracking", -3, connection, clientTracking, "(ON|OFF) [<option> ...]", "Has no effect: a sentinel has no keys."),
		sub("trackinginfo", 2, connection, clientTrackingInfo, "", "Returns this connection's tracking options."),
		sub("unblock", -3, connectionAdmin, clientUnblock, "<id> [TIMEOUT|ERROR]", "Returns 0: no command of a sentinel blocks."),
		sub("unpause", 2, connectionAdmin, clientUnpause, "", "Ends a pause."),
	)
}

func clientGetName(s *session, _ []string) {
	labels := s.snapshot().labels
	labels.GetName(&s.out)
}

func relabel(change func(*conncmd.Labels, *resp.Writer, [][]byte)) handler {
	return func(s *session, args []string) {
		s.update(func(p *profile) { change(&p.labels, &s.out, toBytes(args)) })
	}
}

func onOrOff(s *session, args []string) { conncmd.Switch(&s.out, toBytes(args), new(bool)) }

func clientUnblock(s *session, args []string) {
	if _, ok := conncmd.ParseUnblock(&s.out, toBytes(args)); ok {
		s.out.Int(0)
	}
}

func (s *session) muted() bool { return s.replies != conncmd.RepliesOn }

func clientReply(s *session, args []string) {
	s.flush()
	s.replies.Set(&s.out, toBytes(args))
}

// clientTracking promises nothing, as a sentinel has no keys to invalidate; but clients that cache insist on it.
func clientTracking(s *session, args []string) {
	exists := func(id int64) bool { return s.server.session(id) != nil }
	next, _ := conncmd.Track(&s.out, toBytes(args), s.snapshot().tracking, exists)
	s.update(func(p *profile) { p.tracking = next })
}

func clientGetRedir(s *session, _ []string) { s.out.Int(s.snapshot().tracking.Target()) }

func clientCaching(s *session, args []string) { s.snapshot().tracking.Caching(&s.out, toBytes(args)) }

func clientTrackingInfo(s *session, _ []string) { s.snapshot().tracking.Info(&s.out) }

func clientList(s *session, args []string) {
	conncmd.List(&s.out, toBytes(args), s.server.allSessions())
}

func clientKill(s *session, args []string) {
	conncmd.Kill(&s.out, toBytes(args), s.server.allSessions(), conncmd.Killer[*session]{
		ID:         s.id,
		UserExists: func(name string) bool { return s.server.users.Find(name) != nil },
		Close:      s.dismiss,
	})
}

// dismiss closes another session at once, and s itself after its reply.
func (s *session) dismiss(other *session) {
	if other == s {
		s.quitting = true
		return
	}
	other.kill()
}
