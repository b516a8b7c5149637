package engine

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"strings"

	"picket/internal/pubsub"
	"picket/internal/resp"
	"picket/server/internal/command"
)

const errClientName = "ERR Client names cannot contain spaces, newlines or special characters."

func (e *Engine) clientCommands() []*command.Spec {
	const own = command.NoScript | command.Loading | command.Stale
	const admin = own | command.Admin
	sub := func(name string, arity int, flags command.Flags, summary string, run func(*command.Call)) *command.Spec {
		return &command.Spec{Name: name, Arity: arity, Flags: flags, Summary: summary, Run: run}
	}
	return command.InGroup("connection", container("client", "Inspects and controls connections.",
		sub("id", 2, own, "Returns the connection's id.", func(c *command.Call) { c.Out.Int(e.current.id) }),
		sub("info", 2, own, "Describes the connection.", func(c *command.Call) { c.Out.Verbatim("txt", e.current.describe()+"\n") }),
		sub("list", -2, admin, "Describes the connections.", e.clientList),
		sub("getname", 2, own, "Returns the connection's name.", e.clientGetName),
		sub("setname", 3, own, "Names the connection.", e.clientSetName),
		sub("setinfo", 4, own, "Records the client library's name or version.", e.clientSetInfo),
		sub("kill", -3, admin, "Closes connections.", e.clientKill),
		sub("unblock", -3, admin, "Ends another connection's blocking command.", e.clientUnblock),
		sub("pause", -3, admin, "Holds back all commands, or writes, for a time.", e.clientPause),
		sub("unpause", 2, admin, "Ends a pause.", e.clientUnpause),
		sub("reply", 3, own, "Switches replies on or off.", e.clientReply),
		sub("no-evict", 3, admin, "Exempts the connection from maxmemory-clients.", func(c *command.Call) { setSwitch(c, &e.current.noEvict) }),
		sub("no-touch", 3, own, "Keeps the connection's reads from counting for eviction.", func(c *command.Call) { setSwitch(c, &e.current.noTouch) }),
		sub("tracking", -3, own, "Switches invalidation messages for a client-side cache on or off.", e.clientTracking),
		sub("caching", 3, own, "Says whether the next command's keys are tracked.", e.clientCaching),
		sub("getredir", 2, own, "Returns where invalidation messages go.", func(c *command.Call) { c.Out.Int(e.current.redirectID()) }),
		sub("trackinginfo", 2, own, "Describes the connection's tracking.", e.clientTrackingInfo),
	))
}

func setSwitch(c *command.Call, value *bool) {
	on := command.Is(c.Args[2], "ON")
	if !on && !command.Is(c.Args[2], "OFF") {
		c.Out.Error(command.ErrSyntax)
		return
	}
	*value = on
	c.Out.OK()
}

// describe returns the session's line of CLIENT LIST.
func (s *session) describe() string {
	clock, queued, name, proto := &s.engine.clock, -1, "NULL", 2
	if s.txn != nil {
		queued = len(s.txn.queue)
	}
	if s.lastCommand != nil {
		name = s.lastCommand.name
	}
	if s.Out.RESP3 {
		proto = 3
	}
	flags := namesOf(
		flag{"O", s.monitor}, flag{"S", s.isReplica()}, flag{"M", s.origin == fromPrimary}, flag{"P", s.subs.Any()},
		flag{"x", s.txn != nil}, flag{"b", s.wait != nil}, flag{"t", s.cache != nil}, flag{"R", s.cache != nil && s.cache.redirectBroken},
		flag{"B", s.cache != nil && s.cache.broadcast}, flag{"d", s.watchBroken}, flag{"c", s.closing}, flag{"U", s.unix},
		flag{"e", s.noEvict}, flag{"T", s.noTouch})
	events := namesOf(flag{"r", true}, flag{"w", s.sending > 0})
	return fmt.Sprintf("id=%d addr=%s laddr=%s fd=%d name=%s age=%d idle=%d flags=%s db=%d sub=%d psub=%d ssub=%d multi=%d "+
		"qbuf=%d qbuf-free=0 argv-mem=0 multi-mem=%d rbs=%d rbp=%d obl=%d oll=%d omem=%d tot-mem=%d events=%s cmd=%s user=%s redir=%d resp=%d lib-name=%s lib-ver=%s",
		s.id, s.addr, s.localAddr, s.fd, s.name, clock.secondsSince(s.created), clock.secondsSince(s.lastUsed), cmp.Or(strings.Join(flags, ""), "N"), s.db,
		s.subs.Count(pubsub.Channel), s.subs.Count(pubsub.Pattern), s.subs.Count(pubsub.Shard), queued,
		s.unread, s.txn.memory(), cap(s.Out.Buf), len(s.Out.Buf), len(s.Out.Buf), s.Held(), s.pendingOutput(), s.memory(), strings.Join(events, ""),
		name, s.userName(), s.redirectID(), proto, s.libName, s.libVer)
}

// class is the session's type, as CLIENT LIST and CLIENT KILL name it.
func (s *session) class() string {
	switch {
	case s.origin == fromPrimary:
		return "MASTER"
	case s.isReplica():
		return "REPLICA"
	case s.subs.Any():
		return "PUBSUB"
	}
	return "NORMAL"
}

// sessionFilter is a condition of CLIENT LIST or CLIENT KILL.
type sessionFilter func(*session) bool

func classFilter(name []byte) (_ sessionFilter, refusal string) {
	class := cmp.Or(map[string]string{"SLAVE": "REPLICA", "PRIMARY": "MASTER"}[upper(name)], upper(name))
	if !slices.Contains([]string{"MASTER", "REPLICA", "PUBSUB", "NORMAL"}, class) {
		return nil, "ERR Unknown client type '" + string(name) + "'"
	}
	return func(s *session) bool { return s.class() == class }, ""
}

func (e *Engine) clientList(c *command.Call) {
	listed := slices.DeleteFunc(e.sessions.sorted(), func(s *session) bool { return s.left && s != e.current })
	switch args := c.Args[2:]; {
	case len(args) == 0:
	case len(args) == 2 && command.Is(args[0], "TYPE"):
		wanted, refusal := classFilter(args[1])
		if refusal != "" {
			c.Out.Error(refusal)
			return
		}
		listed = slices.DeleteFunc(listed, func(s *session) bool { return !wanted(s) })
	case len(args) > 1 && command.Is(args[0], "ID"):
		listed = nil
		for _, arg := range args[1:] {
			id, ok := c.IntIn(arg, math.MinInt64, math.MaxInt64, "ERR Invalid client ID")
			if !ok {
				return
			}
			if s := e.sessions.find(id); s != nil {
				listed = append(listed, s)
			}
		}
	default:
		c.Out.Error(command.ErrSyntax)
		return
	}
	var text strings.Builder
	for _, s := range listed {
		text.WriteString(s.describe() + "\n")
	}
	c.Out.Verbatim("txt", text.String())
}

func (e *Engine) clientGetName(c *command.Call) {
	if e.current.name == "" {
		c.Out.Null()
		return
	}
	c.Out.BulkString(e.current.name)
}

func (e *Engine) clientSetName(c *command.Call) {
	if !isPlainWord(c.Args[2]) {
		c.Out.Error(errClientName)
		return
	}
	e.current.name = string(c.Args[2])
	c.Out.OK()
}

func (e *Engine) clientSetInfo(c *command.Call) {
	field := map[string]*string{"LIB-NAME": &e.current.libName, "LIB-VER": &e.current.libVer}[upper(c.Args[2])]
	switch {
	case field == nil:
		c.Out.Error("ERR Unrecognized option '" + string(c.Args[2]) + "'")
	case !isPlainWord(c.Args[3]):
		c.Out.Error("ERR " + string(c.Args[2]) + " cannot contain spaces, newlines or special characters.")
	default:
		*field = string(c.Args[3])
		c.Out.OK()
	}
}

func (e *Engine) clientKill(c *command.Call) {
	oldForm := len(c.Args) == 3
	args := c.Args[2:]
	if oldForm {
		args = [][]byte{[]byte("ADDR"), args[0], []byte("SKIPME"), []byte("NO")}
	}
	filters, refusal := e.killFilters(args)
	if refusal != "" {
		c.Out.Error(refusal)
		return
	}
	killed := int64(0)
	for s := range e.sessions.all {
		if s.closing || slices.ContainsFunc(filters, func(wanted sessionFilter) bool { return !wanted(s) }) {
			continue
		}
		killed++
		e.kill(s)
	}
	switch {
	case !oldForm:
		c.Out.Int(killed)
	case killed == 0:
		c.Out.Error("ERR No such client")
	default:
		c.Out.OK()
	}
}

// kill closes a session on another's demand. One that is owed replies to commands
// that ran gets them first, since a client that is left guessing sends them again.
func (e *Engine) kill(s *session) {
	if s == e.current || s.class() == "NORMAL" && len(s.Out.Buf) > 0 && s.sending == 0 {
		e.endWait(s)
		s.closeAfterReply()
		return
	}
	s.doom()
}

func (e *Engine) killFilters(args [][]byte) (filters []sessionFilter, refusal string) {
	skipMe := true
	for pair := range slices.Chunk(args, 2) {
		if len(pair) < 2 {
			return nil, command.ErrSyntax
		}
		var f sessionFilter
		switch value := string(pair[1]); upper(pair[0]) {
		case "ID":
			id, ok := resp.ParseInt(pair[1])
			if !ok || id < 1 {
				return nil, "ERR client-id should be greater than 0"
			}
			f = func(s *session) bool { return s.id == id }
		case "TYPE":
			if f, refusal = classFilter(pair[1]); refusal != "" {
				return nil, refusal
			}
		case "ADDR":
			f = func(s *session) bool { return s.addr == value }
		case "LADDR":
			f = func(s *session) bool { return s.localAddr == value }
		case "USER":
			if !e.userExists(value) {
				return nil, "ERR No such user '" + value + "'"
			}
			f = func(s *session) bool { return s.userName() == value }
		case "SKIPME":
			if skipMe = command.Is(pair[1], "YES"); !skipMe && !command.Is(pair[1], "NO") {
				return nil, command.ErrSyntax
			}
			continue
		default:
			return nil, command.ErrSyntax
		}
		filters = append(filters, f)
	}
	return append(filters, func(s *session) bool { return !skipMe || s != e.current }), ""
}

func (e *Engine) clientUnblock(c *command.Call) {
	withError := len(c.Args) == 4 && command.Is(c.Args[3], "ERROR")
	switch {
	case len(c.Args) > 4:
		c.SubcommandSyntax()
		return
	case len(c.Args) == 4 && !withError && !command.Is(c.Args[3], "TIMEOUT"):
		c.Out.Error("ERR CLIENT UNBLOCK reason should be TIMEOUT or ERROR")
		return
	}
	id, ok := c.Int(c.Args[2])
	if !ok {
		return
	}
	s := e.sessions.byID[id]
	if s == nil || s.wait == nil || s.wait.timedOut == nil {
		c.Out.Int(0)
		return
	}
	if withError {
		e.failWait(s, "UNBLOCKED client unblocked via CLIENT UNBLOCK")
	} else {
		e.timeOut(s)
	}
	c.Out.Int(1)
}

func (e *Engine) clientReply(c *command.Call) {
	switch s := e.current; upper(c.Args[2]) {
	case "ON":
		s.replies = repliesOn
	case "OFF":
		s.replies = repliesOff
	case "SKIP":
		if s.replies != repliesOff {
			s.replies = repliesSkipNext
		}
	default:
		c.Out.Error(command.ErrSyntax)
		return
	}
	c.Out.OK()
}
