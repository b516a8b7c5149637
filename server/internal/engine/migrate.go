package engine

import (
	"bufio"
	"net"
	"strconv"
	"time"

	"picket/internal/resp"
	"picket/server/internal/command"
	"picket/server/internal/value/codec"
)

func (e *Engine) migrateCommand() *command.Spec {
	const access = command.Reads | command.Writes
	return &command.Spec{
		Name: "migrate", Arity: -6, Flags: command.Write | command.MovableKeys, Group: "generic", Categories: "dangerous",
		Keys: []command.KeySpec{command.Key(3, access)}, Run: e.migrate,
		Summary: "Moves keys to another server.", Differences: "Connections to the target are not kept for later calls. " +
			"Under `write-safety replicated` it first waits for earlier writes to be confirmed, and is refused where it cannot: in a script, or after a write of its transaction.",
		FindKeys: func(args [][]byte, found []command.KeyRef) []command.KeyRef {
			m, _ := parseMigration(args)
			for i := m.firstKey; i < m.endKey; i++ {
				found = append(found, command.KeyRef{Index: i, Access: access})
			}
			return found
		},
	}
}

type migration struct {
	keep, replace    bool
	login            [][]byte
	firstKey, endKey int
}

func parseMigration(args [][]byte) (m migration, refusal string) {
	m.firstKey, m.endKey = 3, 4
	for i := 6; i < len(args); i++ {
		switch option, left := upper(args[i]), len(args)-i-1; {
		case option == "COPY":
			m.keep = true
		case option == "REPLACE":
			m.replace = true
		case option == "AUTH" && left >= 1:
			m.login, i = args[i+1:i+2], i+1
		case option == "AUTH2" && left >= 2:
			m.login, i = args[i+1:i+3], i+2
		case option == "KEYS" && len(args[3]) == 0:
			m.firstKey, m.endKey = i+1, len(args)
			return m, ""
		case option == "KEYS":
			return m, "ERR When using MIGRATE KEYS option, the key argument must be set to the empty string"
		default:
			return m, command.ErrSyntax
		}
	}
	return m, ""
}

// migrate holds the lock while it talks to the target: as in Redis, that is what makes the move atomic.
func (e *Engine) migrate(c *command.Call) {
	m, refusal := parseMigration(c.Args)
	if refusal != "" {
		c.Out.Error(refusal)
		return
	}
	timeout, ok := c.Int(c.Args[5])
	if !ok {
		return
	}
	if _, ok = c.Int(c.Args[4]); !ok {
		return
	}
	if timeout <= 0 {
		timeout = 1000
	}
	if e.repl.HoldsUnconfirmed() {
		c.Out.Error(errExportUnconfirmed)
		return
	}
	keys, restores, err := m.restoreCommands(c)
	switch {
	case err != nil:
		c.Out.Error("ERR " + err.Error())
	case len(keys) == 0:
		c.Out.Simple("NOKEY")
	default:
		replyOK(c, e.sendKeys(c, m, keys, restores, millis(timeout)))
	}
}

func (m migration) restoreCommands(c *command.Call) (keys [][]byte, wire []byte, err error) {
	for _, key := range c.Args[m.firstKey:m.endKey] {
		v := c.Lookup(key)
		if !v.Exists() {
			continue
		}
		payload, err := codec.Dump(v, c.Limits.Compress)
		if err != nil {
			return nil, nil, err
		}
		var ttl int64
		if v.Deadline != 0 {
			ttl = max(v.Deadline-c.Now, 1)
		}
		args := [][]byte{[]byte("RESTORE"), key, strconv.AppendInt(nil, ttl, 10), payload}
		if m.replace {
			args = append(args, []byte("REPLACE"))
		}
		keys, wire = append(keys, key), resp.AppendCommand(wire, args...)
	}
	return keys, wire, nil
}

func (e *Engine) sendKeys(c *command.Call, m migration, keys [][]byte, restores []byte, timeout time.Duration) (refusal string) {
	conn, err := dialWithin(e.ctx, timeout, e.listeners.Dial, net.JoinHostPort(string(c.Args[1]), string(c.Args[2])))
	if err != nil {
		return "IOERR error or timeout connecting to the client"
	}
	defer socketOf(conn).Close()
	in := bufio.NewReader(conn)
	// ask sends wire, if any, and reads one reply.
	ask := func(wire []byte) (refusal string, broken bool) {
		_ = conn.SetDeadline(time.Now().Add(timeout))
		if _, err := conn.Write(wire); err != nil {
			return "IOERR error or timeout writing to target instance", true
		}
		reply, err := resp.ReadValue(in)
		if err != nil {
			return "IOERR error or timeout reading to target instance", true
		}
		if reply.Kind == resp.Error {
			return "ERR Target instance replied with error: " + reply.Text, false
		}
		return "", false
	}
	if m.login != nil {
		if refusal, _ = ask(resp.AppendCommand(nil, append([][]byte{[]byte("AUTH")}, m.login...)...)); refusal != "" {
			return refusal
		}
	}
	if refusal, _ = ask(resp.AppendCommand(nil, []byte("SELECT"), c.Args[4])); refusal != "" {
		return refusal
	}
	for _, key := range keys {
		problem, broken := ask(restores)
		restores = nil
		switch {
		case broken:
			return problem
		case problem != "":
			refusal = problem
		case !m.keep && c.Delete(key):
			c.Changed(key, command.GenericEvents, "del")
			c.Emit("DEL").Arg(key).End()
		}
	}
	return refusal
}
