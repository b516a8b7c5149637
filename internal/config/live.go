package config

import (
	"errors"
	"fmt"
)

// A Setting is a directive's name, or one of its other spellings, and its value as CONFIG GET shows it.
type Setting struct {
	Name, Value string
}

// Settings lists everything that CONFIG GET can show.
func (c *Server) Settings() []Setting {
	var all []Setting
	for _, d := range c.table().rows {
		if d.is(repeated) {
			continue
		}
		for _, name := range d.names() {
			all = append(all, Setting{name, d.value.String()})
		}
	}
	return all
}

// SetError is a refused CONFIG SET, in Redis's words.
type SetError struct {
	Name  string
	Cause error
}

func (e *SetError) Error() string {
	return fmt.Sprintf("CONFIG SET failed (possibly related to argument '%s') - %v", e.Name, e.Cause)
}

func (e *SetError) Unwrap() error { return e.Cause }

// With returns a copy with all the changes made, or an error if CONFIG SET must refuse any of them.
// The copy's Notices are those of this change. local says whether the client is on this machine.
func (c *Server) With(changes []Setting, local bool) (*Server, error) {
	next := c.Clone()
	next.Notices = nil
	t := next.table()
	seen := map[*directive]bool{}
	for _, change := range changes {
		d := t.find(change.Name)
		switch {
		case d == nil || d.is(repeated):
			return nil, fmt.Errorf("Unknown option or number of arguments for CONFIG SET - '%s'", change.Name)
		case d.is(immutable):
			return nil, &SetError{change.Name, errors.New("can't set immutable config")}
		case d.is(protected) && !c.EnableProtectedConfigs.Allows(local):
			return nil, &SetError{change.Name, errors.New("can't set protected config")}
		case seen[d]:
			return nil, &SetError{change.Name, errors.New("duplicate parameter")}
		}
		seen[d] = true
	}
	for _, change := range changes {
		d := t.find(change.Name)
		before := d.value.String()
		if err := d.assign(change.Value); err != nil {
			return nil, &SetError{change.Name, err}
		}
		if d.noEffect != "" && d.value.String() != before {
			next.Notices = append(next.Notices, fmt.Sprintf("%s has no effect: %s", d.name, d.noEffect))
		}
	}
	return next, nil
}

var serverTable = DefaultServer().table() // only names and flags are read

// IsSecret reports whether a directive's value must stay out of logs, MONITOR and SLOWLOG.
func IsSecret(name string) bool {
	d := serverTable.find(name)
	return d != nil && d.is(secret)
}
