package relay

import (
	"bytes"
	"strings"

	"picket/internal/proxy/frames"
	"picket/internal/resp"
)

// clientState is the connection as the client knows it: after the replies that it has been given.
type clientState struct {
	// auth and selected are the commands that restore the login and the database, and settings those that restore the rest.
	auth, selected []byte
	settings       map[string][]byte
	resp3          bool
	tracking       bool
	subs           subscriptions

	repliesOff, skipsNext bool

	txn transaction
	// mayMulti means that a MULTI has worked under this login.
	mayMulti bool
	// watchLost means that keys were watched on an earlier link, and doubtsWatch that this is or may soon be so.
	watching, watchLost, doubtsWatch bool
	// unwaited means that there are writes since the last WAIT, and unvouched that the present primary may lack some.
	unwaited, unvouched bool
}

// transaction is what has been queued since MULTI.
type transaction struct {
	open, spoiled, writes bool
	wire                  []byte
	count                 int
	// changes are its commands that change the connection.
	changes []change
}

type change struct {
	index int
	kind  kind
	wire  []byte
}

func (k kind) hasEffect() bool { return k == write || k == shutdown }

func (t *transaction) add(k kind, wire []byte, queued bool) {
	if t.spoiled = t.spoiled || !queued; t.spoiled || len(wire) == 0 {
		return
	}
	if k == login || k == setting {
		t.changes = append(t.changes, change{t.count, k, bytes.Clone(wire)})
	}
	t.wire, t.count, t.writes = frames.Extend(t.wire, wire), t.count+1, t.writes || k.hasEffect()
}

func (c *clientState) endTransaction() {
	c.txn = transaction{wire: frames.Discard(c.txn.wire, len(c.txn.wire))}
	c.watching, c.watchLost = false, false
}

// finish takes the reply to EXEC.
func (c *clientState) finish(reply []byte) {
	if !c.txn.open {
		return
	}
	if reply[0] == '*' && !frames.HasPrefix(reply, "*-1") {
		c.unwaited = c.unwaited || c.txn.writes
		results, index := frames.AfterHeader(reply), 0
		for _, change := range c.txn.changes {
			for ; index < change.index; index++ {
				size, _ := new(frames.Framer).Next(results)
				results = results[size:]
			}
			if !frames.HasPrefix(results, "-") {
				c.apply(change.kind, change.wire)
			}
		}
	}
	c.endTransaction()
}

// apply takes a command that has succeeded.
func (c *clientState) apply(k kind, wire []byte) {
	switch k {
	case login:
		c.login(frames.ArgsOf(wire))
	case setting:
		c.set(frames.ArgsOf(wire))
	case reset:
		*c = clientState{doubtsWatch: c.doubtsWatch, unwaited: c.unwaited, unvouched: c.unvouched}
	case multi:
		c.txn.open, c.mayMulti = true, true
	case dropTxn:
		c.endTransaction()
	case watch, staleWatch:
		c.watching, c.watchLost = true, c.watchLost || k == staleWatch
	case unwatch:
		c.watching, c.watchLost = false, false
	case replyOn, replyOff:
		c.repliesOff = k == replyOff
	case replySkip:
		c.skipsNext = !c.repliesOff
	}
}

func (c *clientState) login(args [][]byte) {
	if frames.Is(args[0], "auth") {
		c.auth, c.mayMulti = resp.AppendCommand(nil, args...), false
		return
	}
	if len(args) > 1 {
		c.resp3 = string(args[1]) == "3"
	}
	for options := args[min(2, len(args)):]; len(options) > 1; options = options[2:] {
		if frames.Is(options[0], "auth") && len(options) > 2 {
			c.login(options[:3])
			options = options[1:]
		} else {
			c.set([][]byte{[]byte("CLIENT"), options[0], options[1]})
		}
	}
}

func (c *clientState) set(args [][]byte) {
	switch {
	case frames.Is(args[0], "select"):
		c.selected = resp.AppendCommand(nil, args...)
	case len(args) < 3:
	case frames.Is(args[1], "tracking"):
		c.tracking = frames.Is(args[2], "on")
	default:
		name := frames.Lower(args[1])
		if name == "setinfo" {
			name += frames.Lower(args[2])
		}
		if c.settings == nil {
			c.settings = map[string][]byte{}
		}
		c.settings[name] = resp.AppendCommand(nil, args...)
	}
}

// vouch takes the reply to WAIT or WAITAOF. A node answers for the writes on one link only.
func (c *clientState) vouch(reply []byte) []byte {
	switch {
	case !c.unvouched:
	case reply[0] == '*':
		reply = []byte("*2\r\n:0\r\n:0\r\n")
	default:
		reply = []byte(":0\r\n")
	}
	c.unwaited, c.unvouched = false, false
	return reply
}

func (c *clientState) nullArray() []byte {
	if c.resp3 {
		return []byte("_\r\n")
	}
	return []byte("*-1\r\n")
}

// caches reports whether the client keeps a cache that depends on this link. Libraries empty theirs when the connection closes.
func (c *clientState) caches() bool { return c.tracking || c.subs.names[0]["__redis__:invalidate"] }

// subscribeCommands are by namespace: channels, patterns and shard channels.
var subscribeCommands = [...]string{"SUBSCRIBE", "PSUBSCRIBE", "SSUBSCRIBE"}

type subscriptions struct {
	names [len(subscribeCommands)]map[string]bool
	count int
}

func (s *subscriptions) any() bool { return s.count > 0 }

// spaceOf returns the namespace of a confirmation.
func spaceOf(verb string) int {
	switch {
	case strings.HasPrefix(verb, "p"):
		return 1
	case verb == "ssubscribe" || verb == "sunsubscribe":
		return 2
	}
	return 0
}

func (s *subscriptions) set(space int, name resp.Value, on bool) {
	switch names := s.names[space]; {
	case name.Kind == resp.Null || names[name.Text] == on:
	case !on:
		delete(names, name.Text)
		s.count--
	case names == nil:
		s.names[space] = map[string]bool{name.Text: true}
		s.count++
	default:
		names[name.Text] = true
		s.count++
	}
}
