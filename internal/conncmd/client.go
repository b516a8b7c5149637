package conncmd

import (
	"bytes"
	"math"
	"time"

	"picket/internal/resp"
)

const (
	errNotPlain   = " cannot contain spaces, newlines or special characters."
	errClientName = "ERR Client names" + errNotPlain
)

// IsPlainWord reports whether text can stand in a line of INFO or CLIENT LIST without forging another field.
func IsPlainWord(text []byte) bool {
	return !bytes.ContainsFunc(text, func(r rune) bool { return r < '!' || r > '~' })
}

// Labels are what a client says about itself. Each is a plain word, or empty.
type Labels struct{ Name, LibName, LibVersion string }

// SetName answers CLIENT SETNAME.
func (l *Labels) SetName(w *resp.Writer, args [][]byte) {
	if !IsPlainWord(args[2]) {
		w.Error(errClientName)
		return
	}
	l.Name = string(args[2])
	w.OK()
}

// GetName answers CLIENT GETNAME.
func (l *Labels) GetName(w *resp.Writer) {
	if l.Name == "" {
		w.Null()
		return
	}
	w.BulkString(l.Name)
}

// SetInfo answers CLIENT SETINFO.
func (l *Labels) SetInfo(w *resp.Writer, args [][]byte) {
	switch field := map[string]*string{"LIB-NAME": &l.LibName, "LIB-VER": &l.LibVersion}[upper(args[2])]; {
	case field == nil:
		w.Error("ERR Unrecognized option '" + string(args[2]) + "'")
	case !IsPlainWord(args[3]):
		w.Error("ERR " + string(args[2]) + errNotPlain)
	default:
		*field = string(args[3])
		w.OK()
	}
}

// Switch answers CLIENT NO-EVICT and NO-TOUCH.
func Switch(w *resp.Writer, args [][]byte, value *bool) {
	on := is(args[2], "ON")
	if !on && !is(args[2], "OFF") {
		w.Error(errSyntax)
		return
	}
	*value = on
	w.OK()
}

// ReplyMode is the state of CLIENT REPLY.
type ReplyMode uint8

// SkipNext becomes Skip when CLIENT REPLY SKIP itself is done, and Skip lasts for one command.
const (
	RepliesOn ReplyMode = iota
	RepliesOff
	RepliesSkipNext
	RepliesSkip
)

// Set answers CLIENT REPLY. The caller drops the OK unless the new mode is RepliesOn, as it drops any reply.
func (m *ReplyMode) Set(w *resp.Writer, args [][]byte) {
	switch upper(args[2]) {
	case "ON":
		*m = RepliesOn
	case "OFF":
		*m = RepliesOff
	case "SKIP":
		if *m != RepliesOff {
			*m = RepliesSkipNext
		}
	default:
		w.Error(errSyntax)
		return
	}
	w.OK()
}

// CommandDone moves a skip along.
func (m *ReplyMode) CommandDone() {
	switch *m {
	case RepliesSkipNext:
		*m = RepliesSkip
	case RepliesSkip:
		*m = RepliesOn
	default:
	}
}

// Pause is a CLIENT PAUSE.
type Pause struct {
	Length     time.Duration // at most a century, so that it can be added to a clock
	WritesOnly bool
}

// ParsePause reads CLIENT PAUSE.
func ParsePause(w *resp.Writer, args [][]byte) (p Pause, ok bool) {
	const century = 100 * 365 * 24 * time.Hour
	p.WritesOnly = len(args) == 4 && is(args[3], "WRITE")
	switch millis, isInt := resp.ParseInt(args[2]); {
	case len(args) > 4:
		w.Error(subcommandSyntax(args))
	case len(args) == 4 && !p.WritesOnly && !is(args[3], "ALL"):
		w.Error("ERR CLIENT PAUSE mode must be WRITE or ALL")
	case !isInt:
		w.Error("ERR timeout is not an integer or out of range")
	case millis < 0:
		w.Error("ERR timeout is negative")
	case millis > math.MaxInt64-time.Now().UnixMilli():
		w.Error("ERR timeout is out of range")
	default:
		p.Length, ok = time.Duration(min(millis, century.Milliseconds()))*time.Millisecond, true
	}
	return p, ok
}

// Unblock is a CLIENT UNBLOCK.
type Unblock struct {
	ID        int64
	WithError bool
}

// ParseUnblock reads CLIENT UNBLOCK.
func ParseUnblock(w *resp.Writer, args [][]byte) (u Unblock, ok bool) {
	u.WithError = len(args) == 4 && is(args[3], "ERROR")
	switch id, isInt := resp.ParseInt(args[2]); {
	case len(args) > 4:
		w.Error(subcommandSyntax(args))
	case len(args) == 4 && !u.WithError && !is(args[3], "TIMEOUT"):
		w.Error("ERR CLIENT UNBLOCK reason should be TIMEOUT or ERROR")
	case !isInt:
		w.Error(errNotInteger)
	default:
		u.ID, ok = id, true
	}
	return u, ok
}
