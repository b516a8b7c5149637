// Package journal is the one stream of changes that the backlog, the replicas and the AOF share.
//
// Effects are written into the open unit. Ending the unit gives it a place in the stream, and
// Commit hands the ended units to a Sink. The journal does no I/O and needs its owner's lock.
package journal

import (
	"io"
	"math"
	"strconv"

	"picket/aof"
	"picket/internal/bulk"
	"picket/internal/resp"
	"picket/replication"
)

const (
	// maxPending keeps the uncommitted bytes in the processor's cache.
	maxPending = 128 << 10
	// maxKept is the largest buffer that outlives a commit.
	maxKept = 1 << 20
)

var (
	multi  = resp.AppendCommand(nil, "MULTI")
	exec   = resp.AppendCommand(nil, "EXEC")
	ping   = resp.AppendCommand(nil, "PING")
	getAck = resp.AppendCommand(nil, "REPLCONF", "GETACK", "*")
)

// Point is a place in the journal. Replicas count bytes of the stream. The AOF counts marks, since it
// has no use for heartbeats, takes a writable replica's own writes, and outlives a full sync.
type Point struct {
	Offset replication.Offset
	Mark   aof.Mark
}

// Unplaced stands for the end of the open unit, which is not known yet. It is after every other Point.
var Unplaced = Point{math.MaxInt64, math.MaxUint64}

// Sink takes what is committed. It must not keep the bytes, nor change the Journal.
type Sink interface {
	// Send passes bytes of the stream to the replicas.
	Send(stream []byte)
	// Store passes whole units, which bring the data to end, to the AOF. With none, only the position moves.
	Store(units []byte, end aof.Point)
}

// Borrower is a Sink's Store for units that leave large strings out. It takes over the loans, and must not keep the units.
type Borrower interface {
	StoreLent(units []byte, loans bulk.Loans, end aof.Point)
}

// Journal is a node's stream of changes.
type Journal struct {
	// Stored says that there is an AOF, from which heartbeats are to be kept.
	Stored bool
	// AsksForAcks has each commit of changes end with a request that replicas acknowledge it.
	AsksForAcks bool
	Trace       Trace
	// Tap, if set, is written every committed byte of the stream, in order. It must not keep them, and its errors are ignored.
	Tap io.Writer

	sink        Sink
	history     replication.History
	backlog     *replication.Backlog
	backlogSize int

	// pending is encoded and not yet committed: ended units, then the open one from unitStart.
	pending   resp.Writer
	unitStart int
	// unitsLent counts the bytes that the ended units have on loan. Such a unit is committed as it ends.
	unitsLent int
	// arrival is where the large strings of the running commands lie, or nil.
	arrival  *bulk.Buffer
	borrower Borrower
	// unitEffects counts the open unit's effects, and unitChanges says whether one of them changes data.
	unitEffects int
	unitChanges bool
	// pendingChanges says the same of the ended units.
	pendingChanges bool
	abandoned      bool

	// db is the database that the stream has selected, and unitDB what it was before the open unit.
	db, unitDB int
	// reselect forces a SELECT, for a reader that joins here and cannot know db.
	reselect bool
	// switches lists the units in the backlog that changed db.
	switches []dbSwitch

	// mark is the latest that was issued. Pending changes will get the next.
	mark       aof.Mark
	lastChange Point
}

// dbSwitch says that the unit which starts after offset found database from selected, and left another.
type dbSwitch struct {
	offset replication.Offset
	from   int
}

// New returns the journal of an empty node, at the start of the history id.
func New(id string, backlogSize int, sink Sink) *Journal {
	j := &Journal{sink: sink, backlogSize: backlogSize}
	j.Restore(aof.Position{ReplID: id})
	return j
}

// Restore starts afresh, for data that was loaded and is at p. Nothing may be pending.
func (j *Journal) Restore(p aof.Position) {
	j.history, j.backlog = replication.History{ID: p.ReplID}, replication.NewBacklog(j.backlogSize, p.Offset)
	j.lastChange.Offset, j.reselect, j.switches = p.Offset, true, nil
	j.db, j.unitDB = p.DB, p.DB
	j.restartTrace(j.Trace.on)
}

// Fork goes on under a new id, which continues the present history.
func (j *Journal) Fork(id string) {
	j.Commit()
	j.history, j.reselect = j.history.Fork(id, j.Offset()), true
	j.sink.Store(nil, j.NextMark())
}

// Disown denies that the history continues the one before it, so that no replica of that can resume.
func (j *Journal) Disown() { j.history.PreviousID = "" }

// AssumeChanged makes replies depend on the whole stream so far. A new primary cannot tell which of it is confirmed.
func (j *Journal) AssumeChanged() {
	j.lastChange.Offset = j.Offset()
	j.restartTrace(j.Trace.on)
}

// Reselect has the next change name its database, for a reader that joins the stream here.
func (j *Journal) Reselect() { j.reselect = true }

// Resize sets how many bytes the backlog keeps.
func (j *Journal) Resize(backlogSize int) {
	j.backlogSize = backlogSize
	j.backlog.Resize(backlogSize)
}

// History names the stream.
func (j *Journal) History() replication.History { return j.history }

// Backlog holds the latest committed bytes. It is for reading only.
func (j *Journal) Backlog() *replication.Backlog { return j.backlog }

// Offset returns the end of the last ended unit.
func (j *Journal) Offset() replication.Offset {
	return j.backlog.End() + int64(j.unitStart+j.unitsLent)
}

// Position returns where the data is, apart from the open unit.
func (j *Journal) Position() aof.Position {
	return aof.Position{ReplID: j.history.ID, Offset: j.Offset(), DB: j.unitDB}
}

// End returns the position with the latest mark. Commit first.
func (j *Journal) End() aof.Point { return aof.Point{Mark: j.mark, Position: j.Position()} }

// NextMark is End with a mark of its own, for something other than changes that the AOF has to catch up with.
func (j *Journal) NextMark() aof.Point {
	j.mark++
	return j.End()
}

// LastChange returns the end of the latest ended unit that changed data.
func (j *Journal) LastChange() Point { return j.lastChange }

// Dependency returns what a reply depends on that may show any of the data as it is now.
func (j *Journal) Dependency() Point {
	if j.unitChanges {
		return Unplaced
	}
	return j.lastChange
}

// DB returns the database that the stream has selected, apart from the open unit.
func (j *Journal) DB() int { return j.unitDB }

// DBAt returns the database that the stream has selected at an offset in the backlog, between units.
func (j *Journal) DBAt(offset replication.Offset) int {
	for _, s := range j.switches {
		if s.offset >= offset {
			return s.from
		}
	}
	return j.unitDB
}

func (j *Journal) selectDB(db int) {
	var buf [20]byte
	j.pending.Buf = resp.AppendCommand(j.pending.Buf, []byte("SELECT"), strconv.AppendInt(buf[:0], int64(db), 10))
	j.db, j.reselect = db, false
}

// Change returns where to write one command that changes a database.
func (j *Journal) Change(db int) *resp.Writer {
	if db != j.db || j.reselect {
		j.selectDB(db)
	}
	j.unitChanges = true
	return j.Heartbeat()
}

// Borrow lets effects, and Forward, hold large strings that lie in arrival. The units of those go to the AOF through to.
func (j *Journal) Borrow(arrival *bulk.Buffer, to Borrower) {
	j.arrival, j.borrower, j.pending.Borrows = arrival, to, true
}

// Heartbeat returns where to write one command that changes no data, and is for the replicas only.
func (j *Journal) Heartbeat() *resp.Writer {
	j.unitEffects++
	return &j.pending
}

// Ping shows the replicas that the primary lives. It goes before the open unit.
func (j *Journal) Ping() { j.interject(ping) }

// AskForAcks has the replicas acknowledge the ended units. It goes before the open one.
func (j *Journal) AskForAcks() { j.interject(getAck) }

func (j *Journal) interject(command []byte) {
	j.Commit()
	j.send(command)
	j.sink.Store(nil, j.End())
}

func (j *Journal) send(stream []byte) {
	j.backlog.AppendFrom(stream, j.arrival)
	j.sink.Send(stream)
	if j.Tap != nil {
		_, _ = j.Tap.Write(stream)
	}
}

// UnitIsOpen reports whether there are effects since the last unit ended.
func (j *Journal) UnitIsOpen() bool { return j.unitEffects > 0 }

// UnitChanges reports whether one of those effects changes data.
func (j *Journal) UnitChanges() bool { return j.unitChanges }

// Abandon drops the open unit and all later ones, once the data holds a part of a script that will never end.
func (j *Journal) Abandon() { j.abandoned = true }

// Abandoned reports whether Abandon was called.
func (j *Journal) Abandoned() bool { return j.abandoned }

// EndUnit makes the open unit a part of the stream, inside MULTI and EXEC if it has several effects.
func (j *Journal) EndUnit() {
	if changes := j.unitChanges; j.seal() {
		j.accept(changes)
	}
}

// EndLocalUnit gives the open unit to the AOF alone. A replica's stream is its primary's bytes and nothing else.
func (j *Journal) EndLocalUnit() {
	if j.unitChanges && j.Stored && j.seal() {
		if j.db != j.unitDB {
			j.selectDB(j.unitDB)
		}
		j.Commit()
		j.store(j.pending.Buf, j.pending.TakeLoans(len(j.pending.Buf)))
		j.lastChange.Mark = j.mark
	}
	j.DropUnit()
}

// DropUnit forgets the open unit, as for commands that are being replayed.
func (j *Journal) DropUnit() {
	j.pending.Rewind(resp.Mark(j.unitStart))
	j.db, j.unitEffects, j.unitChanges = j.unitDB, 0, false
}

// seal completes the open unit's bytes, and reports whether there are any.
func (j *Journal) seal() bool {
	if j.unitEffects == 0 || j.abandoned {
		j.DropUnit()
		return false
	}
	if j.unitEffects > 1 {
		j.pending.Replace(resp.Mark(j.unitStart), resp.Mark(j.unitStart), multi)
		j.pending.Buf = append(j.pending.Buf, exec...)
	}
	j.unitEffects, j.unitChanges = 0, false
	return true
}

// Forward adds a unit of a primary's stream, whose bytes are head and then tail, and which leaves db selected.
func (j *Journal) Forward(head, tail []byte, db int, changes bool) {
	j.pending.Buf, j.db = append(j.pending.Buf, head...), db
	j.pending.RawFrom(tail, j.arrival)
	j.accept(changes)
}

// accept makes the bytes after unitStart an ended unit.
func (j *Journal) accept(changes bool) {
	if changes != j.pendingChanges && j.Stored {
		j.Commit()
	}
	if j.db != j.unitDB {
		for len(j.switches) > 0 && j.switches[0].offset < j.backlog.End()-int64(j.backlog.Len()) {
			j.switches = j.switches[1:]
		}
		j.switches = append(j.switches, dbSwitch{j.Offset(), j.unitDB})
	}
	changesSoFar := changes || j.pendingChanges && j.unitStart > 0
	j.unitStart, j.unitDB, j.pendingChanges = len(j.pending.Buf), j.db, changesSoFar
	j.unitsLent = j.pending.Len() - j.unitStart
	if changes {
		if j.lastChange = (Point{j.Offset(), j.mark + 1}); j.Trace.on {
			j.Trace.place(j.lastChange.Offset)
		}
	}
	if j.unitStart > maxPending || j.unitsLent > 0 {
		j.Commit()
	}
}

// Commit passes the ended units on. Replies may leave only after it.
func (j *Journal) Commit() {
	if j.unitStart == 0 {
		return
	}
	units, open := j.pending.Buf[:j.unitStart], j.pending.Buf[j.unitStart:]
	loans := j.pending.TakeLoans(j.unitStart)
	j.unitStart, j.unitsLent = 0, 0
	for piece := range loans.Pieces(units, 0) {
		j.send(piece)
	}
	if j.pendingChanges {
		if j.AsksForAcks {
			j.send(getAck)
		}
		j.store(units, loans)
	} else {
		loans.Release()
		j.sink.Store(nil, j.End())
	}
	if cap(units) > maxKept {
		units = nil
	}
	j.pending.Buf = append(units[:0], open...)
}

func (j *Journal) store(units []byte, loans bulk.Loans) {
	if len(loans) > 0 {
		j.borrower.StoreLent(units, loans, j.NextMark())
	} else {
		j.sink.Store(units, j.NextMark())
	}
}
