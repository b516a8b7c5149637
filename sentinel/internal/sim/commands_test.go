package sim

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"picket/internal/guard"
	"picket/internal/repl"
	"picket/sentinel/internal/core"
)

// What sentinels say to a data node.

type subscriber struct {
	conn *conn
	hear func(payload string)
}

func (n *node) publish(payload string) {
	n.subscribers = slices.DeleteFunc(n.subscribers, func(s subscriber) bool { return s.conn.closed })
	for _, s := range n.subscribers {
		s.conn.send(func() { s.hear(payload) })
	}
}

// execute runs a sentinel's pipeline, which is one command or one transaction.
func (n *node) execute(from *sentinel, commands [][]string) []core.Value {
	if commands[0][0] != "MULTI" {
		return []core.Value{n.command(from, commands[0])}
	}
	queued := commands[1 : len(commands)-1]
	replies, result := []core.Value{status("OK")}, core.Value{Kind: core.Array}
	for _, args := range queued {
		if n.acl[args[0]] {
			replies, result = append(replies, n.command(from, args)), failure("EXECABORT Transaction discarded because of previous errors.")
		} else {
			replies = append(replies, status("QUEUED"))
		}
	}
	if result.Kind == core.Array {
		for _, args := range queued {
			result.Elems = append(result.Elems, n.command(from, args))
		}
	}
	return append(replies, result)
}

func (n *node) command(from *sentinel, args []string) core.Value {
	if n.acl[args[0]] {
		return failure("NOPERM this user has no permissions to run the '" + strings.ToLower(args[0]) + "' command")
	}
	switch args[0] {
	case "PING":
		return status("PONG")
	case "INFO":
		return core.Value{Kind: core.Bulk, Text: n.info(!n.redis && !from.redis)}
	case "PUBLISH":
		n.publish(args[2])
	case "CLIENT":
		if length, err := strconv.Atoi(args[min(2, len(args)-1)]); args[1] == "PAUSE" && err == nil {
			n.pausedUntil = n.w.now + time.Duration(length)*ms
		} else if args[1] == "UNPAUSE" {
			n.pausedUntil = 0
		}
	case "CONFIG":
		n.savedUpstream = n.upstream()
	case "SLAVEOF":
		return n.replicaOf(args[1], args[2])
	case guard.CommandName:
		words, err := n.repl.Command(args[1:])
		if err != nil {
			return failure(err.Error())
		}
		v := core.Value{Kind: core.Array, Elems: n.w.spareArray()}
		for _, word := range words {
			v.Elems = append(v.Elems, core.Value{Kind: core.Bulk, Text: word})
		}
		return v
	}
	return status("OK")
}

func (n *node) replicaOf(host, port string) core.Value {
	var target core.Addr
	if host != "NO" {
		number, err := strconv.Atoi(port)
		if err != nil {
			return failure("ERR Invalid master port")
		}
		target = core.Addr{Host: host, Port: number}
	}
	if target == n.upstream() {
		return status("OK")
	}
	if err := n.repl.ReplicaOf(target, func() {}); err != nil {
		return failure(err.Error())
	}
	return status("OK")
}

func (n *node) info(picket bool) string {
	var b strings.Builder
	history := n.repl.Journal.History()
	fmt.Fprintf(&b, "run_id:%s\r\nmaster_replid:%s\r\nmaster_replid2:%s\r\nmaster_repl_offset:%d\r\n", n.runID, history.ID, history.PreviousID, n.offset())
	if u := n.repl.Upstream(); u == nil {
		b.WriteString("role:master\r\n")
	} else {
		fmt.Fprintf(&b, "role:slave\r\nmaster_host:%s\r\nmaster_port:%d\r\nslave_repl_offset:%d\r\nslave_priority:%d\r\n",
			u.Addr.Host, u.Addr.Port, n.offset(), n.repl.Priority())
		switch {
		case u.State == repl.Connected:
			b.WriteString("master_link_status:up\r\n")
		case u.DownSince == 0:
			b.WriteString("master_link_status:down\r\nmaster_link_down_since_seconds:-1\r\n")
		default:
			fmt.Fprintf(&b, "master_link_status:down\r\nmaster_link_down_since_seconds:%d\r\n", int((n.clock() - u.DownSince).Seconds()))
		}
	}
	for i, r := range n.repl.Replicas() {
		fmt.Fprintf(&b, "slave%d:ip=%s,port=%d,state=%s\r\n", i, r.Addr.Host, r.Addr.Port, r.State)
	}
	if why := n.guard.Diverged(); why != "" {
		fmt.Fprintf(&b, "replica_diverged:%s\r\n", why)
	}
	if picket {
		b.WriteString(strings.Join(n.guard.Info(n.clock()), "\r\n"))
	}
	return b.String()
}
