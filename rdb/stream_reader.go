package rdb

import (
	"encoding/binary"
	"errors"
	"iter"
	"slices"
	"sort"
	"strconv"
)

// A stream is a series of listpack nodes, each keyed by a base ID:
//
//	header: live count, deleted count, number of fields, the fields, 0
//	entry:  flags, ms - base, seq - base, [number of fields], [field] value ..., item count
//
// An entry flagged entrySameFields leaves out the bracketed items and uses the header's.
// The counts of entries are not checked: old versions of Redis got them wrong, and load such files.
type streamReader struct {
	typ       byte
	nodesLeft uint64
	node      cursor
	base      StreamID
	shared    []item // the header's fields

	entry    StreamEntry
	digits   []byte // backs the integers among entry.Fields
	live     uint64
	first    StreamID
	last     StreamID
	metaRead bool
}

func (r *Reader) beginStream(typ byte) {
	old := &r.stream
	r.stream = streamReader{
		typ: typ, nodesLeft: r.src.length(),
		shared: old.shared, digits: old.digits, entry: StreamEntry{Fields: old.entry.Fields},
	}
}

// StreamEntries yields what is unread of the current stream's entries, in order of ID.
// It stops early on an error, which StreamMeta and Err then return.
func (r *Reader) StreamEntries() iter.Seq[*StreamEntry] {
	return func(yield func(*StreamEntry) bool) {
		for r.nextStreamEntry() && yield(&r.stream.entry) {
		}
	}
}

func (r *Reader) nextStreamEntry() bool {
	t := &r.stream
	for r.src.err == nil {
		switch {
		case t.node.problem != "":
			r.src.corrupt("%s", t.node.problem)
		case t.node.more():
			if t.readEntry() {
				return true
			}
		case t.node.problem != "": // found by more
		case t.nodesLeft == 0:
			return false
		default:
			t.nodesLeft--
			r.openStreamNode()
		}
	}
	return false
}

func (r *Reader) openStreamNode() {
	t := &r.stream
	key := r.src.view(&r.member)
	if len(key) != streamIDSize {
		r.src.corrupt("a stream node's key has %d bytes", len(key))
		return
	}
	t.base = decodeStreamID(key)
	t.node.open(listpack, r.src.view(&r.blob))
	_, _ = t.node.nextInt(), t.node.nextInt()
	t.shared = t.shared[:0]
	for n := t.node.nextCount(); n > 0 && t.node.problem == ""; n-- {
		t.shared = append(t.shared, t.node.next())
	}
	if t.node.nextInt() != 0 {
		t.node.fail("a stream node's header does not end")
	}
}

// readEntry decodes one entry, and reports whether it is valid and live.
func (t *streamReader) readEntry() bool {
	c, e := &t.node, &t.entry
	flags := c.nextInt()
	e.ID = StreamID{t.base.Ms + uint64(c.nextInt()), t.base.Seq + uint64(c.nextInt())}
	e.Fields, t.digits = e.Fields[:0], t.digits[:0]
	if flags&entrySameFields != 0 {
		for _, field := range t.shared {
			t.addField(field)
			t.addField(c.next())
		}
	} else {
		for n := c.nextCount(); n > 0 && c.problem == ""; n-- {
			t.addField(c.next())
			t.addField(c.next())
		}
	}
	c.nextCount()
	if flags&entryDeleted != 0 {
		return false
	}
	if t.live == 0 {
		t.first = e.ID
	} else if !t.last.less(e.ID) {
		c.fail("stream entries are out of order")
	}
	t.last = e.ID
	t.live++
	return c.problem == ""
}

func (t *streamReader) addField(it item) {
	if it.isInt {
		start := len(t.digits)
		t.digits = strconv.AppendInt(t.digits, it.n, 10)
		it.bytes = t.digits[start:len(t.digits):len(t.digits)]
	}
	t.entry.Fields = append(t.entry.Fields, it.bytes)
}

func decodeStreamID(b []byte) StreamID {
	return StreamID{binary.BigEndian.Uint64(b), binary.BigEndian.Uint64(b[8:])}
}

func (s *source) streamID() StreamID { return StreamID{s.length(), s.length()} }

// StreamMeta skips any unread entries and returns the rest of the current
// stream. The result is the caller's to keep. Call it at most once a stream.
func (r *Reader) StreamMeta() (*StreamMeta, error) {
	s, t := &r.src, &r.stream
	if r.record.Kind != Stream || t.metaRead {
		return nil, errors.New("rdb: StreamMeta called with no stream to read")
	}
	t.metaRead = true
	for r.nextStreamEntry() {
	}
	s.length() // the number of entries
	meta := &StreamMeta{LastID: s.streamID(), EntriesAdded: t.live}
	if meta.LastID.less(t.last) {
		meta.LastID = t.last
	}
	if t.typ != typeStream1 {
		s.streamID() // the first ID, which the entries have shown
		meta.MaxDeletedID, meta.EntriesAdded = s.streamID(), s.length()
	}
	for n := s.length(); n > 0 && s.err == nil; n-- {
		meta.Groups = append(meta.Groups, r.readGroup(meta))
	}
	if t.typ >= typeStream4 {
		meta.Producers = r.readProducers()
	}
	if s.err != nil {
		return nil, s.err
	}
	return meta, nil
}

const noConsumer = -1

func (r *Reader) readGroup(meta *StreamMeta) StreamGroup {
	s := &r.src
	var g StreamGroup
	s.keep(&g.Name)
	g.LastID = s.streamID()
	if r.stream.typ == typeStream1 {
		g.EntriesRead = r.stream.inferEntriesRead(g.LastID, meta.LastID)
	} else {
		g.EntriesRead = int64(s.length())
	}
	for n := s.length(); n > 0 && s.err == nil; n-- {
		p := StreamPending{ID: decodeStreamID(s.fixed(streamIDSize)), Consumer: noConsumer}
		p.DeliveryTime, p.DeliveryCount = s.int64(), s.length()
		g.Pending = append(g.Pending, p)
	}
	sort.Slice(g.Pending, func(i, j int) bool { return g.Pending[i].ID.less(g.Pending[j].ID) })
	for i := 1; i < len(g.Pending); i++ {
		if g.Pending[i].ID == g.Pending[i-1].ID {
			s.corrupt("a group has a pending entry twice")
		}
	}
	for range s.count {
		r.readConsumer(&g)
	}
	if r.stream.typ >= typeStream5 {
		for range s.count { // the released entries, which are those that no consumer has named
			s.fixed(streamIDSize)
		}
	}
	g.adoptReleased()
	return g
}

func (g *StreamGroup) adoptReleased() {
	owner := slices.IndexFunc(g.Consumers, func(c StreamConsumer) bool { return string(c.Name) == ReleasedConsumer })
	for i := range g.Pending {
		if g.Pending[i].Consumer != noConsumer {
			continue
		}
		if owner < 0 {
			owner, g.Consumers = len(g.Consumers), append(g.Consumers, StreamConsumer{Name: []byte(ReleasedConsumer)})
		}
		g.Pending[i].Consumer = owner
	}
}

func (r *Reader) readProducers() *StreamProducers {
	s := &r.src
	all := &StreamProducers{Seconds: s.length(), PerProducer: s.length()}
	for range s.count {
		var p StreamProducer
		s.keep(&p.Name)
		for range s.count {
			var w StreamWrite
			s.keep(&w.Token)
			w.ID = s.streamID()
			p.Writes = append(p.Writes, w)
		}
		all.Producers = append(all.Producers, p)
	}
	all.Added, all.Duplicates = s.length(), s.length()
	return all
}

// inferEntriesRead fills in the counter that files before version 10 lack, where the IDs settle it.
func (t *streamReader) inferEntriesRead(groupLast, streamLast StreamID) int64 {
	switch {
	case t.live == 0 || groupLast == streamLast:
		return int64(t.live)
	case groupLast.less(t.first):
		return 0
	case groupLast == t.first:
		return 1
	}
	return -1
}

func (r *Reader) readConsumer(g *StreamGroup) {
	s := &r.src
	var c StreamConsumer
	s.keep(&c.Name)
	c.SeenTime = s.int64()
	c.ActiveTime = c.SeenTime
	if r.stream.typ >= typeStream3 {
		c.ActiveTime = s.int64()
	}
	for n := s.length(); n > 0 && s.err == nil; n-- {
		id := decodeStreamID(s.fixed(streamIDSize))
		i := sort.Search(len(g.Pending), func(i int) bool { return !g.Pending[i].ID.less(id) })
		if i == len(g.Pending) || g.Pending[i].ID != id || g.Pending[i].Consumer != noConsumer {
			s.corrupt("a consumer holds an entry that is not pending, or is another's")
			return
		}
		g.Pending[i].Consumer = len(g.Consumers)
	}
	g.Consumers = append(g.Consumers, c)
}
