package engine

import (
	"cmp"
	"maps"
	"slices"
	"time"

	"picket/internal/conncmd"
	"picket/internal/journal"
	"picket/internal/pubsub"
	"picket/internal/repl"
	"picket/server/internal/keyspace"
	"picket/server/internal/links"
	"picket/server/internal/tracking"
	"picket/server/internal/transport"
	"picket/server/internal/watch"
)

// origin is where a session's commands come from.
type origin uint8

const (
	fromClient origin = iota
	// fromPrimary and fromAOF were checked where they first ran. They get no replies, and their effects are not logged.
	fromPrimary
	fromAOF
)

// session is one connection: bytes in, bytes out.
type session struct {
	engine *Engine
	line   transport.Line
	id     int64
	origin origin
	transport.Peer

	// knowsSecret means that the client has used a name that unlocks the table's locked commands. It belongs to the worker.
	knowsSecret bool
	// unread is the length of line.Input, for those who hold the lock.
	unread int
	// counted is the session's memory as maxmemory sees it. Growth is noticed by the cron, and relief at once.
	counted int

	output
	replies conncmd.ReplyMode

	db int
	conncmd.Labels
	created, lastUsed time.Duration
	lastCommand       *entry
	noEvict, noTouch  bool
	monitor           bool
	identity

	// written is where the journal stood after this session's last write, for WAIT and WAITAOF.
	written journal.Point
	// wait is set while the session is blocked.
	wait *wait
	// tookJobAt is when a blocking pop last gave the session something, or 0.
	tookJobAt time.Duration
	// postponed is true from when a command is until it is read again, and inputEnded if the client has stopped sending meanwhile.
	postponed, inputEnded bool
	repl.Standing
	// sentinel sessions have sent PICKET.
	sentinel bool
	// proxied sessions get a farewell in place of a refusal or a bare close.
	proxied bool
	// readsReplicas is READONLY.
	readsReplicas bool
	// outlived sessions were connected when this node stopped being a cluster's primary.
	outlived bool
	txn      *transaction
	watched  watch.Set
	subs     pubsub.Subscriptions
	cache    tracking.Client
	// replica is set once the client has sent REPLCONF or PSYNC.
	replica *links.Downlink

	// closing sessions run nothing more, and end when their output has left.
	closing, closed bool
	closingSince    time.Duration
	// left sessions are no longer clients, and only wait for their last replies to go.
	left bool
	// quit means that QUIT is the last thing that the client has sent.
	quit bool
}

type sessionSet struct {
	byID   map[int64]*session
	lastID int64
	// dropped are closed at the end of the unit, since closing changes lists that may be in use.
	dropped []*session
	// left counts the sessions that have, which take no client's place.
	left int
	// memory is the sum of the sessions' counted.
	memory int
	// unevictable is what memory was when maxmemory-clients last found nobody to close, or else 0.
	unevictable int
	// listenerTimer ends the listenerGrace of the last dismissal.
	listenerTimer *time.Timer
}

// count returns the number of clients, replicas included.
func (set *sessionSet) count() int { return len(set.byID) - set.left }

// find returns the client with an id, or nil.
func (set *sessionSet) find(id int64) *session {
	if s := set.byID[id]; s != nil && !s.left {
		return s
	}
	return nil
}

func (set *sessionSet) all(yield func(*session) bool) {
	for _, s := range set.byID {
		if !yield(s) {
			return
		}
	}
}

// sorted returns the sessions, oldest first, with those that have left.
func (set *sessionSet) sorted() []*session {
	return slices.SortedFunc(maps.Values(set.byID), func(a, b *session) int { return cmp.Compare(a.id, b.id) })
}

func (e *Engine) newSession(conn transport.Conn, p transport.Peer, from origin) *session {
	if e.sessions.byID == nil {
		e.sessions.byID = map[int64]*session{}
	}
	e.sessions.lastID++
	s := &session{engine: e, id: e.sessions.lastID, origin: from, Peer: p, created: e.clock.now, lastUsed: e.clock.now}
	s.line.Attach(conn)
	s.Owner, s.cache = (*outboxOwner)(s), tracking.Client{ID: s.id, Conn: s}
	if from == fromClient {
		s.Out.Limit = s
	}
	e.resetIdentity(s)
	s.setParserLimits()
	e.sessions.byID[s.id] = s
	return s
}

func (s *session) setParserLimits() {
	s.line.Parser.Guest = s.origin == fromClient && s.engine.mustAuthenticate(s)
	s.line.Parser.MaxBulk = int64(s.engine.limits.MaxString)
	if s.origin != fromClient { // the primary has taken it, so it must apply here
		s.line.Parser.MaxBulk = keyspace.MaxBytes
	}
}

// CloseAfterReply ends the session once what it has been answered has left. It stops being a client at once.
func (s *session) CloseAfterReply() {
	if s.closing {
		return
	}
	e := s.engine
	s.closing, s.closingSince = true, e.clock.now
	if s.left = !s.isReplica(); s.left {
		e.sessions.left++
	}
	e.resetSession(s)
	s.line.Wake()
}

// drop closes the session, without its pending output, at the end of the unit.
func (s *session) drop() {
	s.closing = true
	s.engine.sessions.dropped = append(s.engine.sessions.dropped, s)
}

func (e *Engine) closeDropped() {
	for _, s := range e.sessions.dropped {
		s.close()
	}
	e.sessions.dropped = nil
}

// close ends the session now.
func (s *session) close() {
	if s.closed {
		return
	}
	e := s.engine
	s.closing, s.closed = true, true
	delete(e.sessions.byID, s.id)
	if s.left {
		e.sessions.left--
	}
	e.endWait(s)
	e.resetSession(s)
	if s.replica != nil {
		s.replica.Closed()
	}
	s.ForgetHeld()
	s.recount()
	s.line.Drop()
}

// resetSession leaves every mode that a client can be in.
func (e *Engine) resetSession(s *session) {
	e.discardTransaction(s)
	e.hub.Drop(s)
	e.tracking.Set(&s.cache, nil)
	if s.monitor {
		s.monitor = false
		e.monitors = without(e.monitors, s)
	}
}

// without removes an item from a list, in place.
func without[T comparable](list []T, item T) []T {
	if i := slices.Index(list, item); i >= 0 {
		return slices.Delete(list, i, i+1)
	}
	return list
}
