package engine

import (
	"cmp"
	"maps"
	"slices"
	"time"

	"picket/internal/journal"
	"picket/internal/listen"
	"picket/internal/pubsub"
	"picket/internal/repl"
	"picket/internal/resp"
	"picket/server/internal/keyspace"
)

// transport carries a session's bytes. The engine calls it with the lock held, so it never waits.
type transport interface {
	// wake says that take may have something, or that feed can go on.
	wake()
	// close drops the connection.
	close()
	// yield serves other clients for a moment, while this one's script runs. The lock is not held.
	yield()
}

// peer describes the other end of a connection.
type peer struct {
	addr, localAddr string
	// local is true for loopback and unix sockets.
	local, unix bool
	fd          int
}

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
	engine    *Engine
	transport transport
	id        int64
	origin    origin
	peer

	// in is what has arrived and not yet run. It and the next three fields belong to the transport.
	in     []byte
	parser resp.Parser
	// lastLarge is about the size of the last request, if that was read in place.
	lastLarge int
	// knowsSecret means that the client has used a name that unlocks the table's locked commands.
	knowsSecret bool
	// unread is len(in), for those who hold the lock.
	unread int
	// counted is the session's memory as maxmemory sees it. Growth is noticed by the cron, and relief at once.
	counted int

	output
	replies replyMode

	db                int
	name              string
	libName, libVer   string
	created, lastUsed time.Duration
	lastCommand       *entry
	noEvict, noTouch  bool
	monitor           bool
	identity

	// written is where the log stood after this session's last write, for WAIT and WAITAOF.
	written journal.Point
	// wait is set while the session is blocked.
	wait *wait
	// resumed tells the transport that a wait has ended, so that feed can go on.
	resumed bool
	repl.Standing
	// sentinel sessions have sent PICKET.
	sentinel bool
	// proxied sessions get a farewell in place of a refusal or a bare close.
	proxied bool
	txn     *transaction
	watched []watch
	// watchedBytes is the length of the watched keys' names.
	watchedBytes int
	// watchBroken means that a watched key has changed.
	watchBroken bool
	subs        pubsub.Subscriptions
	cache       *clientCache
	// replica is set once the client has sent REPLCONF or PSYNC.
	replica *downlink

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
	// doomed are closed at the end of the unit, since closing changes lists that may be in use.
	doomed []*session
	// left counts the sessions that have, which take no client's place.
	left int
	// memory is the sum of the sessions' counted.
	memory int
	// unevictable is what memory was when maxmemory-clients last found nobody to close, or else 0.
	unevictable int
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

func (e *Engine) newSession(t transport, p peer, from origin) *session {
	if e.sessions.byID == nil {
		e.sessions.byID = map[int64]*session{}
	}
	e.sessions.lastID++
	s := &session{engine: e, transport: t, id: e.sessions.lastID, origin: from, peer: p, created: e.clock.now, lastUsed: e.clock.now}
	s.Owner = (*outboxOwner)(s)
	if from == fromClient {
		s.Out.Limit = s
	}
	e.resetIdentity(s)
	s.setParserLimits()
	e.sessions.byID[s.id] = s
	return s
}

// admit makes a session for a new connection, or returns the error to close it with.
func (e *Engine) admit(t transport, p peer) (_ *session, refusal string) {
	e.readClock()
	if refusal = e.connectionRefusal(p); e.sessions.count() >= e.cfg.Maxclients || p.fd >= e.listeners.DescriptorLimit() {
		refusal = listen.MaxClientsError
	}
	if refusal != "" {
		e.stats.rejectedConnections++
		return nil, refusal
	}
	e.stats.connections++
	s := e.newSession(t, p, fromClient)
	if e.ctx.Err() != nil {
		s.close()
	}
	return s, ""
}

func (s *session) setParserLimits() {
	s.parser.Guest = s.origin == fromClient && s.engine.mustAuthenticate(s)
	s.parser.MaxBulk = int64(s.engine.limits.MaxString)
	if s.origin != fromClient { // the primary has taken it, so it must apply here
		s.parser.MaxBulk = keyspace.MaxBytes
	}
}

// closeAfterReply ends the session once what it has been answered has left. It stops being a client at once.
func (s *session) closeAfterReply() {
	if s.closing {
		return
	}
	e := s.engine
	s.closing, s.closingSince = true, e.clock.now
	if s.left = !s.isReplica(); s.left {
		e.sessions.left++
	}
	e.resetSession(s)
	s.wake()
}

// lingers reports whether more input may be on its way to a closing session. Its
// transport then reads until the client closes, and otherwise frees the descriptor at once.
func (s *session) lingers() bool { return !s.quit }

// doom closes the session, without its pending output, at the end of the unit.
func (s *session) doom() {
	s.closing = true
	s.engine.sessions.doomed = append(s.engine.sessions.doomed, s)
}

func (e *Engine) closeDoomed() {
	for _, s := range e.sessions.doomed {
		s.close()
	}
	e.sessions.doomed = nil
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
		s.replica.closed()
	}
	s.Outbox.Close()
	s.recount()
	s.transport.close()
}

// resetSession leaves every mode that a client can be in.
func (e *Engine) resetSession(s *session) {
	e.discardTransaction(s)
	e.hub.Drop(s)
	e.stopTracking(s)
	if s.monitor {
		s.monitor = false
		e.monitors = without(e.monitors, s)
	}
}

// inputEnded handles a client that has shut its side of the connection. It still gets the replies that it is owed.
func (s *session) inputEnded() {
	if s.wait != nil || s.isReplica() {
		s.close()
		return
	}
	s.closeAfterReply()
}

// without removes an item from a list, in place.
func without[T comparable](list []T, item T) []T {
	if i := slices.Index(list, item); i >= 0 {
		return slices.Delete(list, i, i+1)
	}
	return list
}
