package streams

import (
	"bytes"
	"math"

	"picket/server/internal/command"
	"picket/server/internal/value/stream"
)

// trimming is the options that XADD and XTRIM share.
type trimming struct {
	stream.Trim
	wanted, limited bool
	policy          policy
}

// take reads the option at the start of args and returns the number of arguments used, which is 0 for another word.
func (t *trimming) take(c *command.Call, args [][]byte) (used int, ok bool) {
	if t.policy.take(args[0]) {
		return 1, true
	}
	if len(args) < 2 {
		return 0, true
	}
	if command.Is(args[0], "LIMIT") {
		t.Limit, ok = c.IntBetween(args[1], 0, math.MaxInt64, "ERR The LIMIT argument must be >= 0.")
		t.limited = true
		return 2, ok
	}
	byID := command.Is(args[0], "MINID")
	if !byID && !command.Is(args[0], "MAXLEN") {
		return 0, true
	}
	if t.wanted {
		c.Out.Error("ERR syntax error, MAXLEN and MINID options at the same time are not compatible")
		return 0, false
	}
	t.wanted, t.ByID, used = true, byID, 2
	if len(args) > 2 && (string(args[1]) == "~" || string(args[1]) == "=") {
		t.Approximate, used = args[1][0] == '~', 3
	}
	if byID {
		t.MinID, ok = parseID(c, args[used-1])
	} else {
		t.MaxLen, ok = c.IntBetween(args[used-1], 0, math.MaxInt64, "ERR The MAXLEN argument must be >= 0.")
	}
	return used, ok
}

// finish checks the options against each other and fills in the default limit.
func (t *trimming) finish(c *command.Call, required bool) bool {
	switch {
	case t.Limit > 0 && !t.wanted:
		c.Out.Error("ERR syntax error, LIMIT cannot be used without specifying a trimming strategy")
		return false
	case required && !t.wanted:
		c.Out.Error("ERR syntax error, XTRIM must be called with a trimming strategy")
		return false
	case c.Replaying():
		// A Redis primary turns "~" into "=" for its replicas, and leaves the LIMIT in.
		t.Limit = 0
	case t.limited && !t.Approximate:
		c.Out.Error("ERR syntax error, LIMIT cannot be used without the special ~ option")
		return false
	case !t.limited && t.Approximate:
		t.Limit = defaultTrimLimit(c.Limits.StreamNodeMaxEntries)
	}
	return true
}

func defaultTrimLimit(nodeEntries int) int64 {
	const nodes, usualEntries, mostEntries = 100, 100, 10_000
	if nodeEntries <= 0 {
		nodeEntries = usualEntries
	}
	return nodes * int64(min(nodeEntries, mostEntries))
}

// withLength adds the exact trim that leaves another copy of s as long as s, however its nodes are laid out.
func withLength(e *command.Effect, s *stream.Stream) *command.Effect {
	return e.Word("MAXLEN").Word("=").Int(int64(s.Len()))
}

func xtrim(c *command.Call) {
	var t trimming
	for args := c.Args[2:]; len(args) > 0; {
		used, ok := t.take(c, args)
		if ok && used == 0 {
			c.Out.Error(command.ErrSyntax)
		}
		if !ok || used == 0 {
			return
		}
		args = args[used:]
	}
	if !t.finish(c, true) {
		return
	}
	s, ok := openToWrite(c, c.Args[1])
	if !ok {
		return
	}
	removed := 0
	switch {
	case s == nil:
	case t.heedsGroups(s):
		removed = t.trimEach(c, source{key: c.Args[1], stream: s})
	default:
		if removed = s.Trim(t.Trim); removed > 0 {
			withLength(c.Emit("XTRIM").Arg(c.Args[1]), s).End()
		}
	}
	if removed > 0 {
		c.Changed(c.Args[1], command.StreamEvents, "xtrim")
	}
	c.Out.Int(int64(removed))
}

// addition is the arguments of XADD.
type addition struct {
	trimming
	authorship
	mustExist       bool
	id              stream.ID
	autoMs, autoSeq bool
	pairs           [][]byte
}

func (a *addition) parse(c *command.Call) bool {
	args := c.Args[2:]
	for len(args) > 0 {
		used, ok := a.take(c, args)
		if !ok {
			return false
		}
		if used == 0 && command.Is(args[0], "NOMKSTREAM") {
			a.mustExist, used = true, 1
		}
		if used == 0 {
			used = a.takeProducer(args)
		}
		if used == 0 {
			if !a.parseID(c, args[0]) {
				return false
			}
			a.pairs = args[1:]
			break
		}
		args = args[used:]
	}
	switch {
	case !a.trimming.finish(c, false):
	case len(a.pairs) == 0 || len(a.pairs)%2 != 0:
		c.WrongArity()
	case !a.autoSeq && a.id.IsZero():
		c.Out.Error("ERR The ID specified in XADD must be greater than 0-0")
	default:
		return !a.claimed || a.authorship.finish(c, a.autoMs, a.pairs)
	}
	return false
}

func (a *addition) parseID(c *command.Call, arg []byte) (ok bool) {
	if string(arg) == "*" {
		a.id.Ms, a.autoMs, a.autoSeq = uint64(c.Now), true, true
		return true
	}
	if ms, auto := bytes.CutSuffix(arg, []byte("-*")); auto && bytes.IndexByte(ms, '-') < 0 {
		arg, a.autoSeq = ms, true
	}
	a.id, ok = parseID(c, arg)
	return ok
}

// idAfter returns the new entry's ID, if one that fits the request follows last.
func (a *addition) idAfter(last stream.ID) (stream.ID, bool) {
	if last.Less(a.id) {
		return a.id, true
	}
	next, _ := last.Next()
	return next, a.autoMs || a.autoSeq && next.Ms == a.id.Ms
}

func xadd(c *command.Call) {
	var a addition
	if !a.parse(c) {
		return
	}
	key := c.Args[1]
	s, ok := openToWrite(c, key)
	switch {
	case !ok:
		return
	case s == nil && a.mustExist:
		c.Out.Null()
		return
	case s == nil:
		s = create(c, key)
	case a.claimed && a.answerRepeat(c, s):
		return
	case s.LastID == stream.MaxID:
		c.Out.Error("ERR The stream has exhausted the last possible ID, unable to add more items")
		return
	}
	id, ok := a.idAfter(s.LastID)
	if !ok {
		c.Out.Error("ERR The ID specified in XADD is equal or smaller than the target stream top item")
		return
	}
	s.Add(id, a.pairs, stream.NodeLimits{Bytes: c.Limits.StreamNodeMaxBytes, Entries: c.Limits.StreamNodeMaxEntries})
	c.Changed(key, command.StreamEvents, "xadd")
	trimmed := a.wanted && !a.heedsGroups(s) && s.Trim(a.Trim) > 0

	var buf [stream.MaxIDLen]byte
	text := id.Append(buf[:0])
	c.Out.Bulk(text)
	effect := c.Emit("XADD").Arg(key)
	if trimmed {
		withLength(effect, s)
	}
	effect.Arg(text).Arg(a.pairs...).End()

	if a.claimed {
		s.Remember(a.producer, a.token, id)
		withID(c.Emit("XIDMPRECORD").Arg(key, a.producer, a.token), id).End()
	}
	if trimmed || a.heedsGroups(s) && a.trimEach(c, source{key: key, stream: s}) > 0 {
		c.Notify(key, command.StreamEvents, "xtrim")
	}
}
