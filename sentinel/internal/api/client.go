package api

import (
	"cmp"
	"fmt"
	"net"
	"slices"
	"strconv"
	"strings"
	"time"

	"picket/internal/acl"
)

// profile is the part of a session that other goroutines may read.
type profile struct {
	name, libName, libVersion string
	user                      *acl.User
	authenticated             bool
	resp3                     bool
	channels, patterns        int
	tracking                  tracking
	lastCommand               string
	lastActive                time.Time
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

// describe is a line of CLIENT LIST.
func (s *session) describe() string {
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
	if p.tracking.on {
		flags += "t"
	}
	return fmt.Sprintf("id=%d addr=%s laddr=%s name=%s age=%d idle=%d flags=%s db=0 sub=%d psub=%d ssub=0 multi=-1 omem=%d cmd=%s user=%s redir=%d resp=%d lib-name=%s lib-ver=%s",
		s.id, s.addr(), s.localAddr(), p.name, time.Since(s.created)/time.Second, time.Since(p.lastActive)/time.Second, cmp.Or(flags, "N"),
		p.channels, p.patterns, unsent, p.lastCommand, p.user.Name(), p.tracking.target(), protocol(p.resp3), p.libName, p.libVersion)
}

func protocol(resp3 bool) int64 {
	if resp3 {
		return 3
	}
	return 2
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
		sub("info", 2, connection, func(s *session, _ []string) { s.out.Verbatim("txt", s.describe()+"\n") }, "", "Describes this connection."),
		sub("kill", -3, connectionAdmin, clientKill, "<ip:port> | (ID|ADDR|LADDR|TYPE|USER|SKIPME) <value> ...", "Closes connections."),
		sub("list", -2, connectionAdmin, clientList, "[TYPE <type> | ID <id> ...]", "Describes connections."),
		sub("no-evict", 3, connectionAdmin, onOrOff, "(ON|OFF)", "Has no effect: a sentinel evicts no clients."),
		sub("no-touch", 3, connection, onOrOff, "(ON|OFF)", "Has no effect: a sentinel has no keys."),
		sub("pause", -3, connectionAdmin, clientPause, "<milliseconds> [WRITE|ALL]", "Holds clients' commands."),
		sub("reply", 3, connection, clientReply, "(ON|OFF|SKIP)", "Turns this connection's replies on or off."),
		sub("setinfo", 4, connection, clientSetInfo, "(LIB-NAME|LIB-VER) <value>", "Records the client's library."),
		sub("setname", 3, connection, clientSetName, "<name>", "Names this connection."),
		sub("tracking", -3, connection, clientTracking, "(ON|OFF) [<option> ...]", "Has no effect: a sentinel has no keys."),
		sub("trackinginfo", 2, connection, clientTrackingInfo, "", "Returns this connection's tracking options."),
		sub("unblock", -3, connectionAdmin, clientUnblock, "<id> [TIMEOUT|ERROR]", "Returns 0: no command of a sentinel blocks."),
		sub("unpause", 2, connectionAdmin, clientUnpause, "", "Ends a pause."),
	)
}

// isPlain reports whether text can be a field of CLIENT LIST without forging another.
func isPlain(text string) bool {
	return !strings.ContainsFunc(text, func(r rune) bool { return r < '!' || r > '~' })
}

const errClientName = "ERR Client names cannot contain spaces, newlines or special characters."

func clientSetName(s *session, args []string) {
	if !isPlain(args[2]) {
		s.out.Error(errClientName)
		return
	}
	s.update(func(p *profile) { p.name = args[2] })
	s.out.OK()
}

func clientGetName(s *session, _ []string) {
	if name := s.snapshot().name; name != "" {
		s.out.BulkString(name)
		return
	}
	s.out.Null()
}

func clientSetInfo(s *session, args []string) {
	switch attribute := strings.ToLower(args[2]); {
	case attribute != "lib-name" && attribute != "lib-ver":
		s.out.Error(fmt.Sprintf("ERR Unrecognized option '%s'", args[2]))
		return
	case !isPlain(args[3]):
		s.out.Error("ERR " + args[2] + " cannot contain spaces, newlines or special characters.")
		return
	case attribute == "lib-name":
		s.update(func(p *profile) { p.libName = args[3] })
	default:
		s.update(func(p *profile) { p.libVersion = args[3] })
	}
	s.out.OK()
}

func onOrOff(s *session, args []string) {
	if !strings.EqualFold(args[2], "on") && !strings.EqualFold(args[2], "off") {
		s.out.Error(errSyntax)
		return
	}
	s.out.OK()
}

func clientUnblock(s *session, args []string) {
	if _, err := strconv.ParseInt(args[2], 10, 64); err != nil {
		s.out.Error(errNotInteger)
		return
	}
	s.out.Int(0)
}

type replyMode uint8

const (
	repliesOn replyMode = iota
	repliesOff
	skipNextReply
	skipThisReply
)

func (s *session) muted() bool { return s.replies == repliesOff || s.replies == skipThisReply }

func clientReply(s *session, args []string) {
	s.flush()
	switch mode := strings.ToUpper(args[2]); {
	case mode == "ON":
		s.replies = repliesOn
		s.out.OK()
	case mode == "OFF":
		s.replies = repliesOff
	case mode != "SKIP":
		s.out.Error(errSyntax)
	case s.replies != repliesOff:
		s.replies = skipNextReply
	}
}

type filter func(*session) bool

// parseFilter reads one option of CLIENT KILL or LIST.
func (srv *Server) parseFilter(option, value string) (f filter, problem string) {
	switch strings.ToUpper(option) {
	case "ID":
		id, err := strconv.ParseInt(value, 10, 64)
		if err != nil || id < 1 {
			return nil, "ERR client-id should be greater than 0"
		}
		return func(s *session) bool { return s.id == id }, ""
	case "ADDR":
		return func(s *session) bool { return s.addr() == value }, ""
	case "LADDR":
		return func(s *session) bool { return s.localAddr() == value }, ""
	case "USER":
		if srv.users.Find(value) == nil {
			return nil, fmt.Sprintf("ERR No such user '%s'", value)
		}
		return func(s *session) bool { return s.snapshot().user.Name() == value }, ""
	case "TYPE":
		switch kind := strings.ToLower(value); kind {
		case "normal", "pubsub":
			return func(s *session) bool { return s.snapshot().subscribed() == (kind == "pubsub") }, ""
		case "master", "replica", "slave":
			return func(*session) bool { return false }, ""
		}
		return nil, fmt.Sprintf("ERR Unknown client type '%s'", value)
	}
	return nil, errSyntax
}

func clientList(s *session, args []string) {
	var wanted []filter
	if len(args) > 2 {
		byID, byType := strings.EqualFold(args[2], "id") && len(args) > 3, strings.EqualFold(args[2], "type") && len(args) == 4
		if !byID && !byType {
			s.out.Error(errSyntax)
			return
		}
		for _, value := range args[3:] {
			f, problem := s.server.parseFilter(args[2], value)
			if problem != "" {
				s.out.Error(problem)
				return
			}
			wanted = append(wanted, f)
		}
	}
	var text strings.Builder
	for _, other := range s.server.allSessions() {
		if wanted == nil || slices.ContainsFunc(wanted, func(f filter) bool { return f(other) }) {
			text.WriteString(other.describe() + "\n")
		}
	}
	s.out.Verbatim("txt", text.String())
}

func clientKill(s *session, args []string) {
	if len(args) == 3 {
		if s.killWhere(func(other *session) bool { return other.addr() == args[2] }) == 0 {
			s.out.Error("ERR No such client")
			return
		}
		s.out.OK()
		return
	}
	if len(args)%2 != 0 {
		s.out.Error(errSyntax)
		return
	}
	var required []filter
	skipMe := true
	for pair := range slices.Chunk(args[2:], 2) {
		if strings.EqualFold(pair[0], "skipme") && (strings.EqualFold(pair[1], "yes") || strings.EqualFold(pair[1], "no")) {
			skipMe = strings.EqualFold(pair[1], "yes")
			continue
		}
		f, problem := s.server.parseFilter(pair[0], pair[1])
		if problem != "" {
			s.out.Error(problem)
			return
		}
		required = append(required, f)
	}
	s.out.Int(s.killWhere(func(other *session) bool {
		return (other != s || !skipMe) && !slices.ContainsFunc(required, func(f filter) bool { return !f(other) })
	}))
}

// killWhere closes the sessions that match; s itself only after its reply.
func (s *session) killWhere(matches filter) (killed int64) {
	for _, other := range s.server.allSessions() {
		switch {
		case !matches(other):
			continue
		case other == s:
			s.quitting = true
		default:
			other.kill()
		}
		killed++
	}
	return killed
}
