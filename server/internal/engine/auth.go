package engine

import (
	"errors"
	"slices"

	"picket/internal/acl"
	"picket/internal/conncmd"
	"picket/internal/listen"
	"picket/internal/resp"
	"picket/server/internal/command"
	"picket/server/internal/report"
	"picket/server/internal/transport"
)

type auth struct {
	users *acl.Registry
	// keyRefs and keys are scratch space for one check.
	keyRefs []command.KeyRef
	keys    []acl.Key
}

// identity is who a session is. A session that is not a client has no user.
type identity struct {
	user     *acl.User
	loggedIn bool
}

func (e *Engine) openAuth() (err error) {
	commands := make([]acl.Command, len(e.commands.all))
	for id, cmd := range e.commands.all {
		commands[id] = acl.Command{Name: cmd.name, Categories: cmd.CategoryNames()}
		if cmd.Flags.Has(command.Orders) {
			commands[id].AllowedWith = e.commands.grantingOrders()
		}
	}
	e.auth.users, err = acl.New(commands, &e.cfg.Common)
	if err == nil {
		e.auth.users.WarnIfRequirepassIsIgnored(e.logger)
	}
	return err
}

func (e *Engine) authCommands() []*command.Spec {
	const anyTime = command.Loading | command.Stale
	users := &command.Spec{Name: "acl", Arity: -2, Group: "server", Summary: "Manages users and their permissions."}
	for _, sub := range acl.Subcommands() {
		spec := &command.Spec{Name: sub.Name, Arity: sub.Arity, Flags: anyTime, Group: "server", Summary: sub.Summary, Run: e.aclCommand}
		if sub.Name != "help" {
			spec.Flags |= command.NoScript
		}
		if sub.Admin {
			spec.Flags |= command.Admin
		}
		if sub.Name == "load" || sub.Name == "save" {
			spec.Flags |= command.Errand
		}
		if slices.Contains([]string{"setuser", "getuser", "deluser", "dryrun"}, sub.Name) {
			spec.Secrets = command.SecretsFrom(2)
		}
		users.Subcommands = append(users.Subcommands, spec)
	}
	return []*command.Spec{
		{Name: "auth", Arity: -2, Flags: handshakeFlags, Group: "connection", Run: e.authCommand, Secrets: command.SecretsFrom(1), Summary: "Logs in."},
		users,
	}
}

func (e *Engine) authCommand(c *command.Call) {
	s := e.current
	if refusal := s.become(e.auth.users.Auth(c.Args, s.Describe)); refusal != "" {
		c.Out.Error(refusal)
		return
	}
	c.Out.OK()
}

// login is HELLO's AUTH.
func (e *Engine) login(s *session, name, password []byte) (refusal string) {
	return s.become(e.auth.users.Authenticate(name, password, s.Describe))
}

// become takes the result of a login. A failed one leaves the session who it was.
func (s *session) become(user *acl.User, err error) (refusal string) {
	if err != nil {
		return err.Error()
	}
	s.identity = identity{user: user, loggedIn: true}
	return ""
}

func (e *Engine) aclCommand(c *command.Call) {
	caller := acl.Caller{User: e.current.user, Resolve: e.dryRunRequest, Changed: e.dropRevoked}
	caller.Wait = func(slow func(), finish func(*resp.Writer)) {
		e.runErrand(c, slow, func(c *command.Call) { finish(c.Out) })
	}
	if caller.User == nil {
		caller.User = e.auth.users.Default()
	}
	e.auth.users.Run(c.Out, c.Args, caller)
}

func (e *Engine) dryRunRequest(args [][]byte) (acl.Request, error) {
	switch cmd := e.commands.lookup(args); {
	case cmd == nil:
		return acl.Request{}, errors.New("ERR Command '" + string(args[0]) + "' not found")
	case !cmd.accepts(len(args)):
		return acl.Request{}, errors.New(command.ArityError(cmd.name))
	default:
		return e.accessRequest(cmd, args), nil
	}
}

// dropRevoked closes the clients whose user is gone, or may no longer hear one of their subscriptions.
func (e *Engine) dropRevoked() {
	for s := range e.sessions.all {
		switch {
		case s.user == nil || !conncmd.LostAccess(s.user, &s.subs):
		case s == e.current:
			s.CloseAfterReply()
		default:
			s.drop()
		}
	}
}

// resetIdentity makes s the default user, logged in if that needs no password.
func (e *Engine) resetIdentity(s *session) {
	if s.origin == fromClient {
		s.identity = identity{user: e.auth.users.Default(), loggedIn: !e.auth.users.LoginRequired()}
	}
}

func (e *Engine) mustAuthenticate(s *session) bool {
	return !s.loggedIn && s.user != nil && e.auth.users.LoginRequired()
}

func (s *session) unrestricted() bool { return s.user == nil || s.user.Unrestricted() }

// accessRequest's result is valid until the next call.
func (e *Engine) accessRequest(cmd *entry, args [][]byte) acl.Request {
	a := &e.auth
	a.keyRefs, a.keys = cmd.AppendKeys(a.keyRefs[:0], args), a.keys[:0]
	for _, ref := range a.keyRefs {
		key := acl.Key{Name: args[ref.Index]}
		if ref.Access&command.Reads != 0 {
			key.Access |= acl.Read
		}
		if ref.Access&command.Writes != 0 {
			key.Access |= acl.Write
		}
		a.keys = append(a.keys, key)
	}
	return acl.Request{Command: cmd.id, Args: args, Keys: a.keys}
}

// accessDenial is the ACL check, with nothing logged.
func (e *Engine) accessDenial(s *session, cmd *entry, args [][]byte) *acl.Denial {
	if s.unrestricted() {
		return nil
	}
	denial := s.user.Check(e.accessRequest(cmd, args))
	clear(e.auth.keys) // they would keep the request's buffer alive
	return denial
}

// accessRefusal is the ACL check before a command runs.
func (e *Engine) accessRefusal(s *session, cmd *entry, args [][]byte, via route) string {
	denial := e.accessDenial(s, cmd, args)
	if denial == nil {
		return ""
	}
	context, refusal := acl.TopLevel, denial.Error()
	switch {
	case via == byScript:
		context, refusal = acl.InScript, "ERR ACL failure in script: "+denial.Message()
	case via == byExec:
		context, refusal = acl.InMulti, "NOPERM ACLs rules changed between the moment the transaction was accumulated and the EXEC call. "+
			"This command is no longer allowed for the following reason: "+queuedReasons[denial.Reason]
	case s.txn != nil:
		context = acl.InMulti
	}
	e.auth.users.Record(denial, context, s.Describe())
	return refusal
}

var queuedReasons = map[acl.Reason]string{
	acl.DeniedCommand: "no permission to execute the command or subcommand",
	acl.DeniedKey:     "no permission to touch the specified keys",
	acl.DeniedChannel: "no permission to access one of the channels used as arguments",
}

// mayReadAllKeys serves Call.MayReadAllKeys, for the innermost call.
func (e *Engine) mayReadAllKeys() bool {
	s, args := e.current, e.calls[e.depth-1].Args
	return s.unrestricted() || s.user.MayReadAllKeys(e.accessRequest(e.commands.lookup(args), args))
}

// connectionRefusal is protected mode.
func (e *Engine) connectionRefusal(p transport.Peer) string {
	if e.cfg.ProtectedMode && !p.Local && e.auth.users.Passwordless() {
		return listen.ProtectedModeError
	}
	return ""
}

func (e *Engine) userExists(name string) bool { return e.auth.users.Find(name) != nil }

func (s *session) userName() string {
	if s.user == nil {
		return "(superuser)"
	}
	return s.user.Name()
}

func (e *Engine) infoAccess(t *report.Builder) {
	t.Number("acl_access_denied_auth", e.auth.users.Denied(acl.DeniedAuth))
	t.Number("acl_access_denied_cmd", e.auth.users.Denied(acl.DeniedCommand))
	t.Number("acl_access_denied_key", e.auth.users.Denied(acl.DeniedKey))
	t.Number("acl_access_denied_channel", e.auth.users.Denied(acl.DeniedChannel))
}
