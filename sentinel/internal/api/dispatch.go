package api

import (
	"slices"
	"time"

	"picket/internal/acl"
	"picket/internal/conncmd"
	"picket/sentinel/internal/core"
)

const errNoAuth core.ReplyError = "NOAUTH Authentication required."

func toStrings(words [][]byte) []string {
	args := make([]string, len(words))
	for i, word := range words {
		args[i] = string(word)
	}
	return args
}

func (s *session) execute(words [][]byte) {
	args := toStrings(words)
	c, err := s.server.table.resolve(args)
	if err == nil {
		s.update(func(p *profile) { p.lastCommand, p.lastActive = c.fullName, time.Now() })
		err = s.admit(c, words)
	}
	if err != nil || !c.peer {
		s.settle()
	}
	if err != nil {
		s.out.Error(err.Error())
	} else {
		s.server.pause.await(s.server.ctx, c.name == "publish", s.drain)
		s.server.stats.commands.Add(1)
		c.run(s, args)
	}
	if s.muted() {
		s.drain()
	}
	s.replies.CommandDone()
}

func (s *session) drain() {
	s.settle()
	s.flush()
}

func (s *session) needsAuth() bool {
	return !s.snapshot().authenticated && s.server.users.LoginRequired()
}

// admit returns the reply that refuses a command, or nil.
func (s *session) admit(c *command, words [][]byte) error {
	if s.needsAuth() && !slices.Contains(c.flags, "no_auth") {
		return errNoAuth
	}
	p := s.snapshot()
	if !p.user.Unrestricted() {
		if denial := p.user.Check(acl.Request{Command: c.id, Args: words}); denial != nil {
			s.server.users.Record(denial, acl.TopLevel, s.Describe())
			return denial
		}
	}
	if p.subscribed() && !p.resp3 && !c.whileSubscribed {
		return core.ReplyError(conncmd.NotWhileSubscribed(c.fullName))
	}
	return nil
}
