package repl

import (
	"bytes"
	"io"
	"strconv"
	"time"

	"picket/internal/guard"
	"picket/internal/resp"
	"picket/replication"
)

const maxHostLength = 255

// Conn is a source's connection to one replica.
type Conn interface {
	// Resume sends answer, and then the backlog after answer.Offset.
	Resume(answer replication.Answer)
	// Send queues a copy of bytes of the stream.
	Send(stream []byte)
	// KeepAlive sends a bare newline, to a replica that waits for a snapshot.
	KeepAlive()
	// LastActive is when the replica last sent something, or took a part of its snapshot.
	LastActive() time.Duration
	// Close ends the connection, and calls Node.Closed before it returns.
	Close()
}

// ReplicaState is spelled as INFO spells it.
type ReplicaState string

// A replica is Introducing until Node.Sync accepts it.
const (
	Introducing ReplicaState = ""
	Waiting     ReplicaState = "wait_bgsave"
	Receiving   ReplicaState = "send_bulk"
	Online      ReplicaState = "online"
)

// Replica is a source's end of a link. Only the Node changes its fields.
type Replica struct {
	Conn  Conn
	State ReplicaState
	// Addr is where the replica says that it listens.
	Addr guard.Addr
	// What the replica asked for with REPLCONF. Silent is for SYNC, after which it sends no acknowledgements.
	TakesNewID, SnapshotOnly, FunctionsOnly, Silent bool
	// Offset is what it has acknowledged, the last time at LastAck.
	Offset       replication.Offset
	LastAck      time.Duration
	Acknowledged bool

	link     guard.LinkID
	takesEOF bool
	greeting string
	// synced is what it has in its AOF, and held what it has in memory if its disk has failed.
	synced, held replication.Offset
	since        time.Duration
	// live means that Conn gets the stream. In a full sync, tail does until then.
	live                bool
	tail                io.Writer
	ackDeferred, closed bool
}

// NewReplica returns the state of a connection from host that has begun to speak of replication.
func NewReplica(conn Conn, link guard.LinkID, host string) *Replica {
	return &Replica{Conn: conn, link: link, Addr: guard.Addr{Host: host}, synced: -1}
}

// IsLive reports whether the replica is fed from the journal, and not by a full sync.
func (r *Replica) IsLive() bool { return r.live }

func is(word []byte, name string) bool { return bytes.EqualFold(word, []byte(name)) }

// Configure takes one option of REPLCONF, and returns the error reply, if any. The answer to guard.HandshakeOption is Guard.Welcome.
func (r *Replica) Configure(option, value []byte) (refusal string) {
	n, isInt := resp.ParseInt(value)
	switch string(bytes.ToLower(option)) {
	case "listening-port":
		if !isInt {
			return "ERR value is not an integer or out of range"
		}
		r.Addr.Port = int(n)
	case "ip-address":
		forges := func(c rune) bool { return c < '!' || c > '~' || c == ',' || c == '=' } // a field of INFO
		if len(value) > maxHostLength || bytes.ContainsFunc(value, forges) {
			return "ERR REPLCONF ip-address provided by replica instance is not a host name or address"
		}
		r.Addr.Host = string(value)
	case "capa":
		r.takesEOF = r.takesEOF || is(value, "eof")
		r.TakesNewID = r.TakesNewID || is(value, "psync2")
	case "version": // a Valkey replica's, on which nothing here depends
	case "rdb-only":
		if !isInt || n < 0 || n > 1 {
			return "ERR value is out of range, value must between 0 and 1"
		}
		r.SnapshotOnly = n == 1
	case "rdb-filter-only":
		if !is(value, "functions") {
			return "ERR Unsupported rdb-filter-only option: " + string(value)
		}
		r.FunctionsOnly = true
	case guard.HandshakeOption:
		r.greeting = string(value)
	default:
		return "ERR Unrecognized REPLCONF option: " + string(option)
	}
	return ""
}

// Ack is a REPLCONF ACK. Synced, for FACK, and Held are -1 where they are left out.
type Ack struct {
	// Offset is what the replica may be counted on for, and Synced what its AOF holds.
	Offset, Synced replication.Offset
	// Held is what it has in memory, while its disk fails.
	Held replication.Offset
}

// ParseAck reads the arguments after REPLCONF ACK, of which there is at least one.
func ParseAck(args [][]byte) (a Ack, ok bool) {
	optional := func(at int, name string) replication.Offset {
		if len(args) > at+1 && is(args[at], name) {
			if n, ok := resp.ParseInt(args[at+1]); ok {
				return n
			}
		}
		return -1
	}
	a.Offset, ok = resp.ParseInt(args[0])
	a.Synced, a.Held = optional(1, "FACK"), optional(3, "HELD")
	return a, ok
}

// Append appends the command.
func (a Ack) Append(dst []byte) []byte {
	var digits [3][20]byte
	number := func(i int, n int64) []byte { return strconv.AppendInt(digits[i][:0], n, 10) }
	args := [][]byte{[]byte("REPLCONF"), []byte("ACK"), number(0, a.Offset), []byte("FACK"), number(1, a.Synced), []byte("HELD"), number(2, a.Held)}
	switch {
	case a.Synced < 0:
		args = args[:3]
	case a.Held < 0:
		args = args[:5]
	}
	return resp.AppendCommand(dst, args...)
}
