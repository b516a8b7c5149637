package persist

import (
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/rs/zerolog"

	"picket/aof"
	"picket/internal/guard"
	"picket/internal/vfs"
	"picket/replication"
)

const (
	stateFileMode = 0o600
	// markAt is where the text of savedState.Synced starts in the file.
	markAt = len("{\n  \"synced\": \"")
	// markDigits is the width of its offset, and markWidth that of all of it.
	markDigits = 19
	markWidth  = replication.IDLength + 1 + markDigits
	// markSyncDelay bounds how old a power cut can leave the mark. An fsync of its own would double each write's wait.
	markSyncDelay = time.Second
)

// savedState is the contents of a state file.
type savedState struct {
	// Synced is the mark: the replication id and offset through which the AOF has been fsynced under appendfsync
	// always. It comes first and has a fixed width, so that it can be updated in place, within one sector.
	// It is blank if unknown, and missing from the files of version 0.1.0.
	Synced string `json:"synced"`
	guard.State
}

// StateFile keeps the guard's state, and with it how far the data had come, so that a start can tell whether
// it has loaded the data that the state speaks of. Its methods need no lock.
type StateFile struct {
	// path is named by the port at start, since nodes may share a folder.
	path   string
	logger zerolog.Logger

	prepared atomic.Int64
	// latest is closed when the save that was prepared last has ended.
	latest atomic.Pointer[chan struct{}]

	// mu is held while the file is written. written is the latest turn that was.
	mu      sync.Mutex
	written int64
	mark    aof.Position
	// file is open only if this run's last save worked. An earlier run's state must keep that run's mark.
	file *os.File
	// syncDue is true from a write of the mark until its fsync begins.
	syncDue, warned bool
}

// Open reads the file at path, or returns the zero State if there is none.
func (f *StateFile) Open(path string, logger zerolog.Logger) (guard.State, error) {
	f.path, f.logger = path, logger
	var saved savedState
	data, err := os.ReadFile(f.path)
	if errors.Is(err, fs.ErrNotExist) {
		return saved.State, nil
	}
	if err == nil {
		err = json.Unmarshal(data, &saved)
	}
	if err == nil && strings.TrimSpace(saved.Synced) != "" {
		_, err = fmt.Sscanf(saved.Synced, "%s %d", &f.mark.ReplID, &f.mark.Offset)
	}
	if err == nil {
		_ = vfs.Reserve(vfs.OS, f.path, stateFileMode) // a save that fails says why
	}
	return saved.State, err
}

// Prepare returns a function that makes a state durable, unless one that was prepared later has been written first.
func (f *StateFile) Prepare(state guard.State) (save func() error) {
	turn, done := f.prepared.Add(1), make(chan struct{})
	f.latest.Store(&done)
	return func() error {
		defer close(done)
		return f.save(state, turn)
	}
}

// awaitSaves keeps a snapshot from getting ahead of the state, which may have to say that its data has diverged.
func (f *StateFile) awaitSaves() {
	if done := f.latest.Load(); done != nil {
		<-*done
	}
}

func (f *StateFile) save(state guard.State, turn int64) error {
	f.mu.Lock()
	defer f.mu.Unlock()
	if turn < f.written {
		return nil
	}
	f.written = turn
	f.closeLocked()
	data, err := json.MarshalIndent(savedState{formatMark(f.mark), state}, "", "  ")
	if err == nil {
		err = vfs.WriteReserved(vfs.OS, f.path, append(data, '\n'), stateFileMode)
	}
	if err == nil && len(state.DurableRuns) > 0 {
		f.file, err = os.OpenFile(f.path, os.O_WRONLY, 0)
	}
	return err
}

func formatMark(p aof.Position) string {
	if _, err := hex.DecodeString(p.ReplID); err != nil || len(p.ReplID) != replication.IDLength {
		return strings.Repeat(" ", markWidth)
	}
	return fmt.Sprintf("%s %0*d", p.ReplID, markDigits, p.Offset)
}

func (f *StateFile) lastMark() aof.Position {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.mark
}

// setMark is called after an fsync of the AOF, and before anyone is told of it.
func (f *StateFile) setMark(p aof.Position) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.mark = p; f.file == nil {
		return
	}
	if _, err := f.file.WriteAt([]byte(formatMark(p)), int64(markAt)); err != nil && !f.warned {
		f.warned = true
		f.logger.Warn().Err(err).Msg("Cannot note in the state file how far the log has come; a start may not notice a log that has lost writes")
	}
	if !f.syncDue {
		f.syncDue = true
		time.AfterFunc(markSyncDelay, f.syncMark)
	}
}

func (f *StateFile) syncMark() {
	f.mu.Lock()
	file := f.file
	f.syncDue = false
	f.mu.Unlock()
	if file != nil {
		_ = file.Sync() // if it has been closed meanwhile, a save has synced the mark
	}
}

func (f *StateFile) close() {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.closeLocked()
}

func (f *StateFile) closeLocked() {
	if f.file != nil {
		_ = f.file.Close()
		f.file = nil
	}
}
