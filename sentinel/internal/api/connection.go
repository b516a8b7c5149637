package api

import (
	"strings"

	"picket/internal/acl"
	"picket/internal/conncmd"
)

func ping(s *session, args []string) { conncmd.Ping(&s.out, toBytes(args), s.snapshot().subscribed()) }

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

// become takes the result of a login. A failed one leaves the session who it was.
func (s *session) become(user *acl.User, err error) (refusal string) {
	if err != nil {
		return err.Error()
	}
	s.update(func(p *profile) { p.user, p.authenticated = user, true })
	return ""
}

func auth(s *session, args []string) {
	if refusal := s.become(s.server.users.Auth(toBytes(args), s.Describe)); refusal != "" {
		s.out.Error(refusal)
		return
	}
	s.out.OK()
}

func hello(s *session, args []string) {
	conncmd.Hello(&s.out, toBytes(args), conncmd.Greeting{
		ID:   s.id,
		Mode: "sentinel",
		LogIn: func(user, password []byte) string {
			return s.become(s.server.users.Authenticate(user, password, s.Describe))
		},
		MustLogIn: s.needsAuth,
		SetName:   func(name string) { s.update(func(p *profile) { p.labels.Name = name }) },
	})
	s.update(func(p *profile) { p.resp3 = s.out.RESP3 })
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
		Changed: func() {
			for _, other := range s.server.allSessions() {
				if other.lostAccess() {
					s.dismiss(other)
				}
			}
		},
	})
}

func (s *session) lostAccess() bool {
	user, events := s.snapshot().user, s.server.events
	events.mu.Lock()
	defer events.mu.Unlock()
	return conncmd.LostAccess(user, &s.subscriptions)
}
