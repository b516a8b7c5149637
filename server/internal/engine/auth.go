package engine

import "picket/server/internal/command"

// SEAM: to be replaced by the ACL wiring.

type auth struct{}

// identity is who a session is.
type identity struct{}

// commandAccess is what ACLs know about a command.
type commandAccess struct{}

func (e *Engine) openAuth() error { return nil }

// authCommands are AUTH, ACL and CONFIG.
func (e *Engine) authCommands() []*command.Spec { return nil }

// resetIdentity makes s the default user, logged in if that needs no password.
func (e *Engine) resetIdentity(*session) {}

func (e *Engine) mustAuthenticate(*session) bool { return false }

// login is HELLO's AUTH.
func (e *Engine) login(*session, []byte, []byte) (refusal string) { return "" }

// accessRefusal is the ACL check. e.depth is 0 at top level, and more under EXEC or a script.
func (e *Engine) accessRefusal(*session, *entry, [][]byte) string { return "" }

// connectionRefusal is protected mode.
func (e *Engine) connectionRefusal(peer) string { return "" }

func (e *Engine) userExists(name string) bool { return name == "default" }

func (s *session) userName() string { return "default" }

// infoAccess adds acl_access_denied_* to INFO stats.
func (e *Engine) infoAccess(*infoText) {}

// rememberRole rewrites the configuration file, if there is one, in the background, after the guard has changed cfg.Replicaof.
func (e *Engine) rememberRole() {}
