// Package migrate is MIGRATE, the one command that talks to another server.
package migrate

import (
	"bytes"
	"net"
	"strconv"
	"strings"
	"time"

	"picket/internal/resp"
	"picket/internal/respconn"
	"picket/server/internal/command"
	"picket/server/internal/value/codec"
)

const errUnconfirmed = "ERR MIGRATE would pass on a write that the group has not confirmed. Send it outside scripts, and before a transaction's writes"

// Host is the node that keys leave.
type Host interface {
	// HoldsUnconfirmed reports whether the data has a write that a failover could take back.
	HoldsUnconfirmed() bool
	// Export calls send, without the lock, while no key changes. It then
	// has finish answer the command. refusal says why that may not write, if it may not.
	Export(c *command.Call, send func(), finish func(c *command.Call, refusal string))
	// Dial needs no lock. The connection closes when the node stops, and with hangUp.
	Dial(address string, timeout time.Duration) (conn net.Conn, hangUp func(), err error)
}

// Commands describes MIGRATE.
func Commands(host Host) []*command.Spec {
	const access = command.Reads | command.Writes
	return []*command.Spec{{
		Name: "migrate", Arity: -6, Flags: command.Write | command.MovableKeys | command.Exports, Group: "generic", Categories: "dangerous",
		Keys: []command.KeySpec{command.Key(3, access)}, Run: func(c *command.Call) { migrate(c, host) },
		Secrets: command.SecretsAfter(map[string]int{"AUTH": 1, "AUTH2": 2}),
		Summary: "Moves keys to another server.", Differences: "Connections to the target are not kept for later calls. Reads are served meanwhile, outside a transaction or script. " +
			"Under `write-safety replicated` it first waits for earlier writes to be confirmed, and is refused where it cannot: in a script, or after a write of its transaction.",
		FindKeys: func(args [][]byte, found []command.KeyRef) []command.KeyRef {
			m, _ := parseMigration(args)
			for i := m.firstKey; i < m.endKey; i++ {
				found = append(found, command.KeyRef{Index: i, Access: access})
			}
			return found
		},
	}}
}

type migration struct {
	keep, replace    bool
	login            [][]byte
	firstKey, endKey int
}

func parseMigration(args [][]byte) (m migration, refusal string) {
	m.firstKey, m.endKey = 3, 4
	for i := 6; i < len(args); i++ {
		switch option, left := strings.ToUpper(string(args[i])), len(args)-i-1; {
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

func migrate(c *command.Call, host Host) {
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
	if host.HoldsUnconfirmed() {
		c.Out.Error(errUnconfirmed)
		return
	}
	keys, restores, err := m.restoreCommands(c)
	switch {
	case err != nil:
		c.Out.Error("ERR " + err.Error())
	case len(keys) == 0:
		c.Out.Simple("NOKEY")
	default:
		t := &transfer{
			address: net.JoinHostPort(string(c.Args[1]), string(c.Args[2])), timeout: command.Millis(timeout),
			keep: m.keep, keys: keys, restores: restores,
		}
		if m.login != nil {
			t.setup = append(t.setup, resp.AppendCommand(nil, append([][]byte{[]byte("AUTH")}, m.login...)...))
		}
		t.setup = append(t.setup, resp.AppendCommand(nil, []byte("SELECT"), c.Args[4]))
		host.Export(c, func() { t.failure = t.send(host) }, t.finish)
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
		keys, wire = append(keys, bytes.Clone(key)), resp.AppendCommand(wire, args...)
	}
	return keys, wire, nil
}

// transfer is one conversation with the target. It shares no memory with the request or the keyspace.
type transfer struct {
	address string
	timeout time.Duration
	keep    bool
	// setup are the commands that must each have worked before the restores of keys are sent.
	setup    [][]byte
	keys     [][]byte
	restores []byte

	// taken are the keys that the target has, and failure the error reply, if any.
	taken   [][]byte
	failure string
}

func (t *transfer) send(host Host) (failure string) {
	conn, hangUp, err := host.Dial(t.address, t.timeout)
	if err != nil {
		return "IOERR error or timeout connecting to the client"
	}
	defer hangUp()
	target := respconn.New(conn, t.timeout)
	// ask sends wire, if any, and reads one reply.
	ask := func(wire []byte) (refusal string, broken bool) {
		if err := target.Send(wire); err != nil {
			return "IOERR error or timeout writing to target instance", true
		}
		reply, err := target.Receive()
		if err != nil {
			return "IOERR error or timeout reading to target instance", true
		}
		if reply.Kind == resp.Error {
			return "ERR Target instance replied with error: " + reply.Text, false
		}
		return "", false
	}
	for _, wire := range t.setup {
		if failure, _ = ask(wire); failure != "" {
			return failure
		}
	}
	for _, key := range t.keys {
		problem, broken := ask(t.restores)
		t.restores = nil
		switch {
		case broken:
			return problem
		case problem != "":
			failure = problem
		case !t.keep:
			t.taken = append(t.taken, key)
		}
	}
	return failure
}

func (t *transfer) finish(c *command.Call, refusal string) {
	if refusal != "" && len(t.taken) > 0 {
		c.Out.Error("ERR The target has the keys, and they are still here too: " + refusal)
		return
	}
	for _, key := range t.taken {
		if c.Delete(key) {
			c.Changed(key, command.GenericEvents, "del")
			c.Emit("DEL").Arg(key).End()
		}
	}
	if t.failure != "" {
		c.Out.Error(t.failure)
		return
	}
	c.Out.OK()
}
