package engine

import (
	"slices"
	"strconv"

	"picket/aof"
	"picket/internal/resp"
	"picket/replication"
	"picket/server/internal/command"
)

// effectLog is the one stream of changes that the backlog, the replicas and the AOF share.
type effectLog struct {
	history replication.History
	backlog *replication.Backlog

	// pending is encoded and not yet committed: whole units, then the open one from unitStart.
	pending   resp.Writer
	unitStart int
	// unitEffects counts the open unit's effects, and unitChanges says whether one of them changes data.
	unitEffects int
	unitChanges bool
	// pendingChanges says the same of the whole units. The AOF has no use for the others.
	pendingChanges bool

	// db is the database that the stream has selected, and unitDB what it was before the open unit.
	db, unitDB int
	// reselect forces a SELECT, for a reader that joins here and cannot know db.
	reselect bool
	// switches lists the units in the backlog that changed db.
	switches []dbSwitch

	// mark is what the AOF returned for the last commit.
	mark aof.Mark
	// lastChange is the end of the latest unit that changed data: what a reply depends on.
	lastChange logPoint
}

// dbSwitch says that the unit which starts after offset found database from selected, and left another.
type dbSwitch struct {
	offset replication.Offset
	from   int
}

// dbAt returns the database that the stream has selected at an offset in the backlog, between units.
func (l *effectLog) dbAt(offset replication.Offset) int {
	for _, s := range l.switches {
		if s.offset >= offset {
			return s.from
		}
	}
	return l.unitDB
}

// offset returns the end of the last whole unit.
func (l *effectLog) offset() replication.Offset { return l.backlog.End() + int64(l.unitStart) }

// reset starts the log afresh, for data that is at an offset of a history. Nothing may be pending.
func (l *effectLog) reset(history replication.History, offset replication.Offset, backlogSize int) {
	l.history, l.backlog = history, replication.NewBacklog(backlogSize, offset)
	l.lastChange.offset, l.reselect, l.switches = offset, true, nil
}

// position returns where the data is. Commit first, if the AOF is to agree.
func (e *Engine) position() aof.Position {
	return aof.Position{ReplID: e.log.history.ID, Offset: e.log.offset(), DB: e.log.unitDB}
}

// restorePosition takes up the history that loaded data belongs to.
func (e *Engine) restorePosition(p aof.Position) {
	e.log.reset(replication.History{ID: p.ReplID}, p.Offset, int(e.cfg.ReplBacklogSize))
	e.log.db, e.log.unitDB = p.DB, p.DB
	e.repl.hasHistory = true
}

// forkHistory gives the data a new history that continues the present one.
func (e *Engine) forkHistory(id string) {
	e.commit()
	e.log.history = e.log.history.Fork(id, e.log.offset())
	e.log.reselect = true
	e.log.mark = e.appendToAOF(nil)
}

func (l *effectLog) selectDB(db int) {
	var buf [20]byte
	l.pending.Buf = resp.AppendCommand(l.pending.Buf, []byte("SELECT"), strconv.AppendInt(buf[:0], int64(db), 10))
	l.db, l.reselect = db, false
}

// change returns where to write one effect on a database.
func (l *effectLog) change(db int) *resp.Writer {
	if db != l.db || l.reselect {
		l.selectDB(db)
	}
	l.unitChanges = true
	return l.signal()
}

// signal returns where to write one command that is for the replicas only.
func (l *effectLog) signal() *resp.Writer {
	l.unitEffects++
	return &l.pending
}

// logSignal sends a primary's replicas a command of its own. It goes before the open unit.
func (e *Engine) logSignal(encoded []byte) {
	e.commit()
	e.log.backlog.Append(encoded)
	e.feedReplicas(encoded)
	e.log.mark = e.appendToAOF(nil)
}

func (e *Engine) logDelete(db int, key []byte) {
	w := e.log.change(db)
	w.Array(2)
	w.BulkString("DEL")
	w.Bulk(key)
}

var (
	multiCommand  = resp.AppendCommand(nil, "MULTI")
	execCommand   = resp.AppendCommand(nil, "EXEC")
	pingCommand   = resp.AppendCommand(nil, "PING")
	getAckCommand = resp.AppendCommand(nil, "REPLCONF", "GETACK", "*")
)

// endUnit closes the open unit, and reports whether it changed data.
func (e *Engine) endUnit() (changed bool) {
	l := &e.log
	if l.unitEffects == 0 {
		return false
	}
	if e.scripts.abandoned {
		l.pending.Buf, l.db, l.unitEffects, l.unitChanges = l.pending.Buf[:l.unitStart], l.unitDB, 0, false
		return false
	}
	changed = l.unitChanges
	if l.unitEffects > 1 {
		l.pending.Buf = append(slices.Insert(l.pending.Buf, l.unitStart, multiCommand...), execCommand...)
	}
	l.unitEffects, l.unitChanges = 0, false
	if e.loading || !e.isPrimary() {
		e.divertUnit(changed)
		return changed
	}
	e.acceptUnit(changed)
	return changed
}

// acceptUnit makes the bytes after unitStart a part of the stream.
func (e *Engine) acceptUnit(changes bool) {
	l := &e.log
	if changes != l.pendingChanges && e.aofOn() {
		e.commit()
	}
	if l.db != l.unitDB {
		for len(l.switches) > 0 && l.switches[0].offset < l.backlog.End()-int64(l.backlog.Len()) {
			l.switches = l.switches[1:]
		}
		l.switches = append(l.switches, dbSwitch{l.offset(), l.unitDB})
	}
	changesSoFar := changes || l.pendingChanges && l.unitStart > 0
	l.unitStart, l.unitDB, l.pendingChanges = len(l.pending.Buf), l.db, changesSoFar
	if changes {
		l.lastChange = logPoint{l.offset(), l.mark + 1}
	}
	if l.unitStart > maxPending {
		e.commit()
	}
}

// divertUnit keeps a unit out of the stream, which on a replica is its primary's bytes and nothing else.
// What a writable replica's own clients write still goes to the AOF.
func (e *Engine) divertUnit(changes bool) {
	l := &e.log
	if changes && e.aofOn() && !e.loading && (e.current == nil || e.current.origin == fromClient) {
		if l.db != l.unitDB {
			l.selectDB(l.unitDB)
		}
		e.commit()
		l.mark = e.appendToAOF(l.pending.Buf)
		l.lastChange.mark = l.mark
	}
	l.pending.Buf, l.db = l.pending.Buf[:l.unitStart], l.unitDB
}

// maxPending keeps the pending bytes in the processor's cache.
const maxPending = 128 << 10

// commit passes the whole units on. Replies may leave only after it.
func (e *Engine) commit() {
	l := &e.log
	if l.unitStart == 0 {
		return
	}
	data, open := l.pending.Buf[:l.unitStart], l.pending.Buf[l.unitStart:]
	l.backlog.Append(data)
	l.unitStart = 0
	e.feedReplicas(data)
	if l.pendingChanges && e.safety.gated {
		l.backlog.Append(getAckCommand)
		e.feedReplicas(getAckCommand)
	}
	if l.pendingChanges {
		l.mark = e.appendToAOF(data)
	} else {
		l.mark = e.appendToAOF(nil)
	}
	if cap(data) > command.MaxKeptBuffer {
		data = nil
	}
	l.pending.Buf = append(data[:0], open...)
}
