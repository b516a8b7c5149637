package relay

import (
	"slices"

	"picket/internal/proxy/frames"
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

func (q *queue) headArgs() [][]byte { return frames.ArgsOf(q.headWire()) }

// replaceHead changes what is sent for the head, which must not have been released.
func (q *queue) replaceHead(wire []byte) {
	r := &q.requests[q.head]
	q.in = slices.Replace(q.in, q.start, q.start+r.size, wire...)
	q.parsed, r.size = q.parsed+len(wire)-r.size, len(wire)
}

// compact moves what is left to the front, once that is no more than what has gone.
func (q *queue) compact() {
	if n := q.start; n > 0 && n >= len(q.in)-n {
		q.in, q.start, q.sent, q.released, q.parsed = frames.Discard(q.in, n), 0, q.sent-n, q.released-n, q.parsed-n
	}
	if n := q.head; n > 0 && n >= len(q.requests)-n {
		q.requests, q.head, q.next = q.requests[:copy(q.requests, q.requests[n:])], 0, q.next-n
		if len(q.requests) == 0 && cap(q.requests) > keptRequests {
			q.requests = nil
		}
	}
}

// keptRequests is the room that an idle session keeps.
const keptRequests = 1 << 10
