package command

import (
	"math"
	"time"
)

// TimeForm is how an argument gives a deadline.
type TimeForm struct{ Millis, Absolute bool }

// The forms, named after the options of SET.
var (
	EX   = TimeForm{}
	PX   = TimeForm{Millis: true}
	EXAT = TimeForm{Absolute: true}
	PXAT = TimeForm{Millis: true, Absolute: true}
)

// TimeFormNamed returns the form that an option names.
func TimeFormNamed(word []byte) (form TimeForm, ok bool) {
	switch {
	case Is(word, "EX"):
		return EX, true
	case Is(word, "PX"):
		return PX, true
	case Is(word, "EXAT"):
		return EXAT, true
	case Is(word, "PXAT"):
		return PXAT, true
	}
	return form, false
}

// Deadline turns n into a Unix time in milliseconds. If that overflows, it replies with an error and ok is false.
func (c *Call) Deadline(n int64, form TimeForm) (deadline int64, ok bool) {
	if !form.Millis {
		if n > math.MaxInt64/1000 || n < math.MinInt64/1000 {
			c.InvalidExpireTime()
			return 0, false
		}
		n *= 1000
	}
	if form.Absolute {
		return n, true
	}
	if n > math.MaxInt64-c.Now {
		c.InvalidExpireTime()
		return 0, false
	}
	return n + c.Now, true
}

// InvalidExpireTime replies that a deadline is out of range.
func (c *Call) InvalidExpireTime() {
	c.Out.Error("ERR invalid expire time in '" + c.Name + "' command")
}

// AlreadyDue reports whether a key that is given this deadline is to be deleted instead.
func (c *Call) AlreadyDue(deadline int64) bool { return deadline <= c.Now && c.Expiry == DeleteExpired }

// DeleteAndLog deletes an existing key as DEL does, and logs that instead of the command.
func (c *Call) DeleteAndLog(key []byte) {
	c.Delete(key)
	c.Changed(key, GenericEvents, "del")
	c.Emit("DEL").Arg(key).End()
}

// ExpireAt gives an existing key a deadline as PEXPIREAT does, and logs that instead of the command.
func (c *Call) ExpireAt(key []byte, deadline int64) {
	if c.AlreadyDue(deadline) {
		c.DeleteAndLog(key)
		return
	}
	deadline = max(deadline, 1) // 0 would mean none
	c.SetDeadline(key, deadline)
	c.Changed(key, GenericEvents, "expire")
	c.Emit("PEXPIREAT").Arg(key).Int(deadline).End()
}

// Millis converts a client's timeout, which may be too long for a Duration.
func Millis(n int64) time.Duration {
	const century = 100 * 365 * 24 * time.Hour
	return time.Duration(min(n, century.Milliseconds())) * time.Millisecond
}
