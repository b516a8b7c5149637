package engine

import (
	"fmt"
	"slices"
	"strings"

	"picket/internal/config"
	"picket/internal/listen"
	"picket/server/internal/command"
	"picket/server/internal/persist"
)

// reconfiguration is one CONFIG SET. Its steps that can fail, which are the slow ones, come before any that cannot be undone.
type reconfiguration struct {
	*Engine
	changes    []config.Setting
	last, next *config.Server
}

func (e *Engine) configSet(c *command.Call) {
	if len(c.Args)%2 != 0 {
		c.Out.Error(command.ErrSyntax)
		return
	}
	r := &reconfiguration{Engine: e, last: e.cfg}
	for pair := range slices.Chunk(c.Args[2:], 2) {
		r.changes = append(r.changes, config.Setting{Name: string(pair[0]), Value: string(pair[1])})
	}
	if err := r.check(); err != nil {
		c.Out.Error("ERR " + err.Error())
		return
	}
	r.listen(c, r.next, func(c *command.Call, err error) {
		if err != nil {
			c.Out.Error("ERR " + (&config.SetError{Name: r.named("tls-", "port", "bind"), Cause: err}).Error())
		} else if e.disk.NeedsAOF(r.next) {
			e.openAOF(c, r.next, r.commit)
		} else {
			r.commit(c, nil)
		}
	})
}

// named returns the first changed directive that starts with one of the prefixes.
func (r *reconfiguration) named(prefixes ...string) string {
	for _, change := range r.changes {
		if slices.ContainsFunc(prefixes, func(p string) bool { return strings.HasPrefix(strings.ToLower(change.Name), p) }) {
			return change.Name
		}
	}
	return ""
}

func (r *reconfiguration) check() (err error) {
	if r.next, err = r.last.With(r.changes, r.current.Local); err != nil {
		return err
	}
	if room := listen.ClientRoom(); r.next.Maxclients > max(room, r.last.Maxclients) {
		cause := fmt.Errorf("The operating system is not able to handle the specified number of clients, try with %d", room)
		return &config.SetError{Name: "maxclients", Cause: cause}
	}
	if err := r.disk.CheckSwitch(r.next, r.loading); err != nil {
		return &config.SetError{Name: r.named("appendonly", "dir"), Cause: err}
	}
	return nil
}

// listen gives the listeners the settings cfg.
func (r *reconfiguration) listen(c *command.Call, cfg *config.Server, then func(*command.Call, error)) {
	var err error
	update := func() { err = r.network.Listeners.Update(&cfg.Common, r.named("tls-") != "") }
	if r.named("tls-", "port", "bind") == "" {
		update()
		then(c, err)
		return
	}
	r.runErrand(c, update, func(c *command.Call) { then(c, err) })
}

func (r *reconfiguration) commit(c *command.Call, opened *persist.Opening) {
	if err := r.disk.Switch(r.next, opened); err != nil {
		r.listen(c, r.last, func(c *command.Call, _ error) { // back to what worked a moment ago
			c.Out.Error("ERR " + (&config.SetError{Name: r.named("appendonly", "dir"), Cause: err}).Error())
		})
		return
	}
	next := r.next
	if r.cfg != r.last { // only a change of role gets past an errand
		next = next.Clone()
		next.Replicaof = r.cfg.Replicaof
	}
	r.config.log.Configure(next)
	r.auth.users.Configure(&next.Common)
	if r.named("requirepass") != "" {
		r.auth.users.SetPassword(next.Requirepass)
	}
	r.applyConfig(next)
	for _, notice := range r.next.Notices {
		r.logger.Info().Msg(notice)
	}
	c.Out.OK()
	if r.disk.Closing() && r.current.origin == fromClient {
		r.disk.AfterClosing(r.holdAnswer())
	}
}

// openAOF opens the AOF that cfg describes, as an errand.
func (e *Engine) openAOF(c *command.Call, cfg *config.Server, then func(*command.Call, *persist.Opening)) {
	opening := e.disk.PrepareAOF(cfg)
	e.runErrand(c, opening.Open, func(c *command.Call) { then(c, opening) })
}

func (e *Engine) bgrewriteaof(c *command.Call) {
	if e.disk.HasAOF() {
		e.disk.Rewrite(c, nil)
	} else {
		e.openAOF(c, e.cfg, e.disk.Rewrite)
	}
}
