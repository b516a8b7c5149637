package relay

import (
	"slices"
	"sync"

	"picket/internal/resp"
)

// request is one that its client has not had the reply to.
type request struct {
	// size is its bytes in the queue. With none, it is not sent, and has an answer.
	size int
	kind kind
	// answer, if not nil, takes the place of the node's reply. What is sent for it then has no effect on the data.
	answer []byte
}

// queue keeps requests as they came, until they are answered, since any may have to be sent again.
type queue struct {
	// Invariant: start <= sent <= released <= parsed <= len(in). start is the head's first byte.
	in                            []byte
	start, sent, released, parsed int
	// requests[head:next] end at released, and the rest at parsed.
	requests   []request
	head, next int
	// headSince is when the head became that, and so when it began to block, if it does.
	headSince Time
	// logins counts those among the requests.
	logins int
	// multiAhead means that the released requests may open a transaction.
	multiAhead bool
	// unparsable means that nothing after the last request counts.
	unparsable bool
}

func (q *queue) isEmpty() bool { return q.head == len(q.requests) }

func (q *queue) headWire() []byte { return q.in[q.start : q.start+q.requests[q.head].size] }

func (q *queue) headArgs() [][]byte { return argsOf(q.headWire()) }

// argsOf parses a request again. It is for rare ones.
func argsOf(wire []byte) (args [][]byte) {
	var parser resp.Parser
	for size := 1; len(args) == 0 && size > 0; wire = wire[size:] {
		args, size, _ = parser.Parse(wire, nil)
	}
	return args
}

// replaceHead changes what is sent for the head, which must not have been released.
func (q *queue) replaceHead(wire []byte) {
	r := &q.requests[q.head]
	q.in = slices.Replace(q.in, q.start, q.start+r.size, wire...)
	q.parsed, r.size = q.parsed+len(wire)-r.size, len(wire)
}

// compact moves what is left to the front, once that is no more than what has gone.
func (q *queue) compact() {
	if n := q.start; n > 0 && n >= len(q.in)-n {
		q.in, q.start, q.sent, q.released, q.parsed = discard(q.in, n), 0, q.sent-n, q.released-n, q.parsed-n
	}
	if n := q.head; n > 0 && n >= len(q.requests)-n {
		q.requests, q.head, q.next = q.requests[:copy(q.requests, q.requests[n:])], 0, q.next-n
		if len(q.requests) == 0 && cap(q.requests) > keptRequests {
			q.requests = nil
		}
	}
}

// An idle session keeps small buffers. Larger ones are shared, so that large values make no garbage.
const (
	keptRequests = 1 << 10
	keptBytes    = 8 << 10
	pooledBytes  = 4 << 20
)

var largeBuffers sync.Pool

// extend is append.
func extend(buf, data []byte) []byte {
	if size := len(buf) + len(data); size > cap(buf) && size > keptBytes && cap(buf) <= keptBytes {
		if large, ok := largeBuffers.Get().(*[]byte); ok {
			buf = append(*large, buf...)
		}
	}
	return append(buf, data...)
}

// discard drops the first n bytes.
func discard(buf []byte, n int) []byte {
	if n < len(buf) || cap(buf) <= keptBytes {
		return buf[:copy(buf, buf[n:])]
	}
	if cap(buf) <= pooledBytes {
		largeBuffers.Put(new(buf[:0]))
	}
	return nil
}
