package command

import (
	"math"
	"strings"

	"picket/internal/resp"
)

// Errors that many commands share.
const (
	ErrSyntax      = "ERR syntax error"
	ErrNotInteger  = "ERR value is not an integer or out of range"
	ErrNotFloat    = "ERR value is not a valid float"
	ErrNotPositive = "ERR value is out of range, must be positive"
	ErrWrongType   = "WRONGTYPE Operation against a key holding the wrong kind of value"
	ErrNoSuchKey   = "ERR no such key"
	ErrDBRange     = "ERR DB index is out of range"
	ErrNoMemory    = "OOM command not allowed when used memory > 'maxmemory'."
	ErrTooLong     = "ERR string exceeds maximum allowed size (proto-max-bulk-len)"
)

// Is reports whether arg is word in any letter case. word is in upper case.
func Is(arg []byte, word string) bool {
	if len(arg) != len(word) {
		return false
	}
	for i, c := range arg {
		if 'a' <= c && c <= 'z' {
			c -= 'a' - 'A'
		}
		if c != word[i] {
			return false
		}
	}
	return true
}

// ArityError is the error for a wrong number of arguments. A subcommand's name is like "client|list".
func ArityError(name string) string {
	return "ERR wrong number of arguments for '" + name + "' command"
}

// WrongArity replies that the number of arguments is wrong.
func (c *Call) WrongArity() { c.Out.Error(ArityError(c.Name)) }

// SubcommandSyntax replies that a subcommand's arguments do not fit.
func (c *Call) SubcommandSyntax() {
	c.Out.Error("ERR unknown subcommand or wrong number of arguments for '" + string(c.Args[1][:min(len(c.Args[1]), 128)]) +
		"'. Try " + strings.ToUpper(string(c.Args[0])) + " HELP.")
}

// Int parses an integer. Like the other parsers here, it replies with an error if ok is false.
func (c *Call) Int(arg []byte) (n int64, ok bool) {
	return c.IntIn(arg, math.MinInt64, math.MaxInt64, ErrNotInteger)
}

// IntIn parses an integer from low to high, and replies with message to anything else.
func (c *Call) IntIn(arg []byte, low, high int64, message string) (n int64, ok bool) {
	if n, ok = resp.ParseInt(arg); !ok || n < low || n > high {
		c.Out.Error(message)
		return 0, false
	}
	return n, true
}

// Float parses a float.
func (c *Call) Float(arg []byte) (f float64, ok bool) {
	if f, ok = resp.ParseFloat(arg); !ok {
		c.Out.Error(ErrNotFloat)
	}
	return f, ok
}

// DBIndex parses a database's number.
func (c *Call) DBIndex(arg []byte) (db int, ok bool) {
	n, ok := c.Int(arg)
	switch {
	case !ok:
	case n != int64(int32(n)):
		c.Out.Error("ERR value is out of range, value must between -2147483648 and 2147483647")
	case n < 0 || int(n) >= c.Keyspace.Databases():
		c.Out.Error(ErrDBRange)
	default:
		return int(n), true
	}
	return 0, false
}

// TimeoutSeconds parses a blocking command's timeout into milliseconds. 0 is for ever.
func (c *Call) TimeoutSeconds(arg []byte) (millis int64, ok bool) {
	f, ok := resp.ParseFloat(arg)
	if !ok {
		c.Out.Error("ERR timeout is not a float or out of range")
		return 0, false
	}
	if f = math.Ceil(f * 1000); f >= math.MaxInt64 {
		return c.checkTimeout(math.MaxInt64)
	}
	return c.checkTimeout(int64(max(f, -1)))
}

// TimeoutMillis is TimeoutSeconds for a whole number of milliseconds.
func (c *Call) TimeoutMillis(arg []byte) (millis int64, ok bool) {
	if millis, ok = c.IntIn(arg, math.MinInt64, math.MaxInt64, "ERR timeout is not an integer or out of range"); !ok {
		return 0, false
	}
	return c.checkTimeout(millis)
}

func (c *Call) checkTimeout(millis int64) (int64, bool) {
	switch {
	case millis < 0:
		c.Out.Error("ERR timeout is negative")
	case millis > math.MaxInt64-c.Now:
		c.Out.Error("ERR timeout is out of range")
	default:
		return millis, true
	}
	return 0, false
}

// IntBetween is IntIn that keeps message for an integer out of range, and answers other text as Int does.
func (c *Call) IntBetween(arg []byte, low, high int64, message string) (n int64, ok bool) {
	if n, ok = c.Int(arg); ok && (n < low || n > high) {
		c.Out.Error(message)
		return 0, false
	}
	return n, ok
}
