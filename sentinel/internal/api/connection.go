package api

import (
	"fmt"
	"slices"
	"strconv"
	"strings"

	"picket/internal/acl"
	"picket/internal/pubsub"
	"picket/internal/version"
)

func ping(s *session, args []string) {
	switch p := s.snapshot(); {
	case len(args) > 2:
		s.out.Error(wrongArity("ping").Error())
	case p.subscribed() && !p.resp3:
		s.out.Strings("pong", strings.Join(args[1:], ""))
	case len(args) == 2:
		s.out.BulkString(args[1])
	default:
		s.out.Simple("PONG")
	}
}

func quit(s *session, _ []string) {
	s.out.OK()
	s.quitting = true
}

// shutdown takes the options of a data node's, which change nothing here.
func shutdown(s *session, args []string) {
	for _, arg := range args[1:] {
		switch strings.ToUpper(arg) {
		case "NOSAVE", "SAVE", "NOW", "FORCE":
		case "ABORT":
			s.out.Error("ERR No shutdown in progress.")
			return
		default:
			s.out.Error(errSyntax)
			return
		}
	}
	s.server.log.Info().Str("client", s.addr()).Msg("Shutting down at a client's request")
	s.server.shutdown()
	<-s.server.ctx.Done() // the closed connection tells the client that it is done
}

func (s *session) logIn(user *acl.User, err error) bool {
	if err != nil {
		s.out.Error(err.Error())
		return false
	}
	s.update(func(p *profile) { p.user, p.authenticated = user, true })
	return true
}

func auth(s *session, args []string) {
	if s.logIn(s.server.users.Auth(toBytes(args), s.describe)) {
		s.out.OK()
	}
}

type helloRequest struct {
	resp3 bool
	login []string // user and password, or nil
	name  *string
}

func parseHello(args []string, resp3 bool) (r helloRequest, problem string) {
	if len(args) == 0 {
		return helloRequest{resp3: resp3}, ""
	}
	proto, err := strconv.ParseInt(args[0], 10, 64)
	if err != nil {
		return r, "ERR Protocol version is not an integer or out of range"
	}
	if proto != 2 && proto != 3 {
		return r, "NOPROTO unsupported protocol version"
	}
	r.resp3 = proto == 3
	for rest := args[1:]; len(rest) > 0; {
		switch option := strings.ToUpper(rest[0]); {
		case option == "AUTH" && len(rest) >= 3:
			r.login, rest = rest[1:3], rest[3:]
		case option == "SETNAME" && len(rest) >= 2:
			if !isPlain(rest[1]) {
				return r, errClientName
			}
			r.name, rest = &rest[1], rest[2:]
		default:
			return r, fmt.Sprintf("ERR Syntax error in HELLO option '%s'", rest[0])
		}
	}
	return r, ""
}

func hello(s *session, args []string) {
	r, problem := parseHello(args[1:], s.out.RESP3)
	if problem != "" {
		s.out.Error(problem)
		return
	}
	if r.login != nil && !s.logIn(s.server.users.Authenticate([]byte(r.login[0]), []byte(r.login[1]), s.describe)) {
		return
	}
	if s.needsAuth() {
		s.out.Error("NOAUTH HELLO must be called with the client already authenticated, otherwise the HELLO <proto> AUTH <user> <pass> " +
			"option can be used to authenticate the client and select the RESP protocol version at the same time")
		return
	}
	s.update(func(p *profile) {
		if p.resp3 = r.resp3; r.name != nil {
			p.name = *r.name
		}
	})

	s.out.RESP3 = r.resp3
	text := func(name, value string) { s.out.BulkString(name); s.out.BulkString(value) }
	number := func(name string, value int64) { s.out.BulkString(name); s.out.Int(value) }
	s.out.Map(6)
	text("server", "redis")
	text("version", version.Redis)
	number("proto", protocol(r.resp3))
	number("id", s.id)
	text("mode", "sentinel")
	s.out.BulkString("modules")
	s.out.Array(0)
}

func aclCommand() *command {
	c := &command{name: "acl", arity: -2, class: harmless, summary: "Manages users."}
	for _, sub := range acl.Subcommands() {
		class := harmless
		if sub.Admin {
			class = admin
		}
		c.subcommands = append(c.subcommands, &command{name: sub.Name, arity: sub.Arity, class: class, run: runACL, summary: sub.Summary})
	}
	return c
}

func runACL(s *session, args []string) {
	s.server.users.Run(&s.out, toBytes(args), acl.Caller{
		User: s.snapshot().user,
		Resolve: func(words [][]byte) (acl.Request, error) {
			c, err := s.server.table.resolve(toStrings(words))
			if err != nil {
				return acl.Request{}, err
			}
			return acl.Request{Command: c.id, Args: words}, nil
		},
		Changed: func() { s.killWhere((*session).lostAccess) },
	})
}

// lostAccess reports whether the session's user has gone, or may no longer hear what it is subscribed to.
func (s *session) lostAccess() bool {
	user, events := s.snapshot().user, s.server.events
	events.mu.Lock()
	defer events.mu.Unlock()
	forbidden := func(kind pubsub.Kind) bool {
		return slices.ContainsFunc(s.subscriptions.Names(kind), func(name string) bool { return !user.MaySubscribe(name, kind == pubsub.Pattern) })
	}
	return user.Deleted() || forbidden(pubsub.Channel) || forbidden(pubsub.Pattern)
}
