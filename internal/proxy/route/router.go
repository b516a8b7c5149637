// Package route lets a client that knows nothing of clusters use one. It does no I/O and reads no clock.
//
// A Router stands in for the node of the client's relay.Session. It sends each request on through a Lane, which is
// another session and hides the failovers of one shard. It splits some requests, and sends again what a node turns away.
//
// Its caller serves the client's session and each lane's as usual, and calls Advance after every report to any of them.
package route

import (
	"slices"

	"picket/internal/proxy/frames"
	"picket/internal/proxy/relay"
	"picket/internal/resp"
)

const (
	// window is how many bytes of replies may wait for earlier ones, before the lanes that are ahead are left unread.
	window = 1 << 20
	// maxJobs bounds the requests in progress, each of which takes more memory than its bytes.
	maxJobs = 1 << 10
)

// Router is one client's. Its methods, and those of its sessions, must not be called at the same time.
type Router struct {
	client    *relay.Session
	directory *Directory
	limits    relay.Limits
	now       relay.Time
	// layout changes only while no part is with a lane. So all parts for one slot are in one lane, in their order.
	layout   *layout
	lanes    []*Lane
	identity relay.Identity

	// jobs are the requests that have been taken and not answered. Those from next on may have parts to send.
	jobs []*job
	next int
	// flying counts the parts that are with lanes, and held the bytes of the replies that jobs keep.
	flying, held int
	// awaitsQuiet means that the next request has been seen, and has to run alone.
	awaitsQuiet bool
	args        [][]byte
	out         []byte

	retries
	txn   transaction
	watch watch
	subs  subscriptions

	// failure is why the client is to be closed, once the lanes have answered what they have.
	failure relay.Reason
	counts  relay.Counts
}

// New links a client's session, which must have no link, to a new router.
func New(client *relay.Session, directory *Directory, limits relay.Limits, now relay.Time) *Router {
	client.Routed(now)
	return &Router{client: client, directory: directory, limits: limits, now: now, layout: directory.current.Load()}
}

// Lanes returns those that are in use. One that is no longer among them is Retired.
func (r *Router) Lanes() []*Lane { return r.lanes }

// Held reports whether requests are waiting for a shard.
func (r *Router) Held() bool {
	return r.retryAt != 0 || slices.ContainsFunc(r.lanes, func(l *Lane) bool { return l.Held() })
}

// Deadline returns when to call Tick, or 0.
func (r *Router) Deadline() relay.Time {
	deadline := r.retryAt
	for _, l := range r.lanes {
		deadline = Earlier(deadline, l.Deadline())
	}
	return deadline
}

// Earlier compares two deadlines, of which 0 is none.
func Earlier(a, b relay.Time) relay.Time {
	if a == 0 || b != 0 && b < a {
		return b
	}
	return a
}

// Tick lets time pass in the lanes.
func (r *Router) Tick(now relay.Time) {
	for _, l := range r.lanes {
		l.Tick(now)
	}
}

// TakeCounts returns what the client's own session has not counted, and starts again.
func (r *Router) TakeCounts() (c relay.Counts) {
	for _, l := range r.lanes {
		r.absorbCounts(l)
	}
	c, r.counts = r.counts, relay.Counts{}
	return c
}

func (r *Router) absorbCounts(l *Lane) {
	c := l.TakeCounts()
	r.counts.Resent += c.Resent
	r.counts.Uncertain += c.Uncertain
	r.counts.Aborted += c.Aborted
}

// Backlogged reports whether Advance may do more, once the client has taken some replies.
func (r *Router) Backlogged() bool {
	return slices.ContainsFunc(r.lanes, func(l *Lane) bool { return len(l.ToClient()) > 0 })
}

// Advance does all that has become possible.
func (r *Router) Advance(now relay.Time) {
	r.now = now
	for {
		// From the end, since a lane that has closed is taken out.
		for i := len(r.lanes) - 1; i >= 0; i = min(i, len(r.lanes)) - 1 {
			r.collect(r.lanes[i])
		}
		for r.dispatch() && r.takeRequest() {
		}
		if len(r.out) == 0 {
			break
		}
		r.client.FromNode(r.out, now)
		r.out = frames.Discard(r.out, len(r.out))
	}
	if clear(r.args[:cap(r.args)]); cap(r.args) > 64 { // they would keep a large buffer alive
		r.args = nil
	}
	if r.client.HasLeft() || r.failure != "" {
		r.endWaits()
	}
	size := r.held + len(r.subs.early) + len(r.txn.wire) + r.client.Size()
	for _, l := range r.lanes {
		size += len(l.ToClient())
	}
	switch {
	case size > r.limits.Buffer:
		r.abandon(relay.OverLimit)
	case r.failure != "" && len(r.jobs) == 0:
		r.client.Dismiss(r.failure)
	}
}

// endWaits is for a client that has left or is about to be closed. A blocked command must not take an
// element for nobody, and what is held for a client that has left must not run.
func (r *Router) endWaits() {
	stalled := r.retryAt != 0
	for _, l := range r.lanes {
		if len(l.parts) > 0 {
			if stalled = stalled || l.Stalled(); l.parts[0].blocks {
				l.InputEnded(r.now)
			}
		}
	}
	if stalled && r.client.HasLeft() {
		r.abandon("")
	}
}

// abandon closes the client without a word, since some of its requests may still run.
func (r *Router) abandon(why relay.Reason) {
	for len(r.lanes) > 0 {
		r.retire(r.lanes[0])
	}
	r.jobs, r.next, r.flying, r.retries, r.failure = nil, 0, 0, retries{}, relay.StateLost
	r.client.Abandon(why)
}

// fail ends the taking of requests. Those that no lane has yet get the refusal.
func (r *Router) fail(why relay.Reason, refusal []byte) {
	if r.failure == "" {
		r.failure, r.refusal = why, refusal
	}
}

// takeRequest makes a job of the client's next request, if it may start.
func (r *Router) takeRequest() bool {
	busy := len(r.jobs) > 0
	if r.failure != "" || len(r.jobs) >= maxJobs || busy && (r.awaitsQuiet || r.jobs[len(r.jobs)-1].order == alone) {
		return false
	}
	var parser resp.Parser
	data := r.client.ToNode()
	args, size, _ := parser.Parse(data, r.args[:0]) // the session passes on only whole and sound requests
	if size == 0 {
		return false
	}
	if r.args = args; len(args) > 0 {
		req := request{wire: data[:size], args: args, rule: ruleFor(args)}
		if r.awaitsQuiet = busy && r.orderOf(req) == alone; r.awaitsQuiet {
			return false
		}
		j := &job{order: r.orderOf(req)}
		r.plan(j, req)
		r.jobs = append(r.jobs, j)
	}
	r.client.Sent(size)
	return true
}

// dispatch gives lanes the parts that may be sent. It reports whether there are no others.
func (r *Router) dispatch() bool {
	for r.answer(); r.mayDispatch(); r.answer() {
		if r.next == len(r.jobs) {
			return true
		}
		j := r.jobs[r.next]
		if j.order == inTurn && r.next > 0 && r.jobs[r.next-1].order != inTurn || r.awaitsProbe(j) {
			return false
		}
		for _, p := range j.parts {
			if p.state == unsent {
				r.send(p)
			}
		}
		r.next++
	}
	return false
}

func (r *Router) mayDispatch() bool {
	if latest := r.directory.current.Load(); latest != r.layout || r.bounced {
		if r.flying > 0 {
			return false
		}
		r.adopt(latest)
		r.rewind()
	}
	if r.retryAt != 0 && r.now < r.retryAt && r.failure == "" {
		return false
	}
	r.retryAt = 0
	return true
}

// adopt takes up a newer layout.
func (r *Router) adopt(latest *layout) {
	sameShards := slices.Equal(r.layout.shards, latest.shards)
	if r.layout = latest; sameShards {
		return
	}
	if r.subs.spanShards() {
		r.fail(relay.StateLost, errClosing)
	}
	for _, l := range slices.Clone(r.lanes) {
		if !slices.Contains(latest.shards, l.Shard) {
			r.retire(l)
		}
	}
}

func (r *Router) send(p *part) {
	if r.failure != "" {
		r.counts.Aborted++
		r.complete(p, r.refusal)
		return
	}
	shard := p.shard
	if shard == nil && p.keyed {
		shard = r.layout.owner(p.slot)
	} else if shard == nil || !slices.Contains(r.layout.shards, shard) {
		shard = r.layout.home
	}
	if p.keyed && (p.scouting || r.directory.servers[p.slot].Load() != shard) {
		r.startProbe(p)
	}
	if p.blocks {
		r.shorten(p)
	}
	r.carry(r.laneTo(shard), p)
}

func (r *Router) complete(p *part, reply []byte) {
	p.state, p.reply = done, reply
	p.job.missing--
	r.held += len(reply)
}

// answer passes on the replies of the finished jobs at the front.
func (r *Router) answer() {
	for r.next > 0 && r.jobs[0].missing == 0 {
		j := r.jobs[0]
		r.jobs[0], r.jobs, r.next = nil, r.jobs[1:], r.next-1
		for _, p := range j.parts {
			r.held -= len(p.reply)
		}
		r.rounds = 0
		r.out = frames.Extend(r.out, j.result())
	}
}
