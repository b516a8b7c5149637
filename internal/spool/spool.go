// Package spool is a pipe with one writer that never waits for the disk, and
// several readers that each go at their own pace. What they have yet to read
// stays in memory up to a point, and in a nameless file beyond it.
package spool

import (
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"sync"
)

const (
	blockSize = 256 << 10
	// keptBlocks may be in memory before any goes to disk.
	keptBlocks = 16
	// maxMemoryBlocks bounds memory when the disk is slower than the writer, or fails.
	maxMemoryBlocks = 1024
)

// ErrFull is the error once the readers are further behind than the limit.
var ErrFull = errors.New("the readers are too far behind")

// block is blockSize bytes, except the last. It is in mem or, if that is nil, in the file at place.
type block struct {
	mem   []byte
	place int64
	// spilling means that mem is being written to the file, and so must not be reused.
	spilling bool
}

// Spool is the pipe. Its methods may be called from any goroutine.
type Spool struct {
	dir   string
	limit int64

	mu      sync.Mutex
	changed sync.Cond
	// blocks hold the bytes from start, a multiple of blockSize, to end.
	blocks     []*block
	start, end int64
	inMemory   int
	spare      [][]byte
	readers    []*Reader
	// err is io.EOF after Close, or why the spool failed.
	err error

	file       *os.File
	fileSize   int64
	freePlaces []int64
	spilling   bool
	spillErr   error
}

// New returns a spool that spills into dir, and fails if more than limit bytes are unread. A limit of 0 is none.
// Make the readers before the first write.
func New(dir string, limit int64) *Spool {
	s := &Spool{dir: dir, limit: limit}
	s.changed.L = &s.mu
	return s
}

// Write only copies p to memory.
func (s *Spool) Write(p []byte) (int, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	defer s.changed.Broadcast()
	switch {
	case s.err != nil:
	case s.limit > 0 && s.end-s.start+int64(len(p)) > s.limit+blockSize:
		s.err = fmt.Errorf("%w: over %d bytes", ErrFull, s.limit)
	case s.inMemory > maxMemoryBlocks:
		s.err = errors.Join(fmt.Errorf("%w, and the disk does not keep up", ErrFull), s.spillErr)
	}
	if s.err != nil {
		return 0, s.err
	}
	for rest := p; len(rest) > 0; {
		if s.end%blockSize == 0 {
			s.blocks = append(s.blocks, &block{mem: s.takeMemory()})
		}
		n := copy(s.blocks[len(s.blocks)-1].mem[s.end%blockSize:], rest)
		rest, s.end = rest[n:], s.end+int64(n)
	}
	if s.inMemory > keptBlocks && !s.spilling && s.spillErr == nil {
		s.spilling = true
		go s.spill()
	}
	return len(p), nil
}

// Throttle lets a writer that can wait do so, while the disk or the readers
// catch up. If the readers begin only after Close, say so, or a failed disk would make it wait for ever.
func (s *Spool) Throttle(readersWaitForClose bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for s.inMemory > 2*keptBlocks && s.err == nil && (s.spillErr == nil || !readersWaitForClose) {
		s.changed.Wait()
	}
}

// Close ends the stream: readers get the rest of it and then io.EOF or, if cause is not nil, cause at once.
func (s *Spool) Close(cause error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if cause == nil {
		cause = io.EOF
	}
	if s.err == nil {
		s.err = cause
	}
	s.changed.Broadcast()
}

// Size returns the number of bytes written.
func (s *Spool) Size() int64 {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.end
}

// Memory returns the bytes that the spool holds in memory.
func (s *Spool) Memory() int64 {
	s.mu.Lock()
	defer s.mu.Unlock()
	return int64(s.inMemory+len(s.spare)) * blockSize
}

func (s *Spool) takeMemory() []byte {
	s.inMemory++
	if n := len(s.spare); n > 0 {
		mem := s.spare[n-1]
		s.spare = s.spare[:n-1]
		return mem
	}
	return make([]byte, blockSize)
}

func (s *Spool) freeMemory(b *block) {
	s.inMemory--
	if !b.spilling && len(s.spare) < keptBlocks {
		s.spare = append(s.spare, b.mem)
	}
	b.mem = nil
}

// spill moves the newest full blocks to disk, since the readers need those last.
func (s *Spool) spill() {
	s.mu.Lock()
	defer s.mu.Unlock()
	for s.inMemory > keptBlocks && s.spillErr == nil {
		i := len(s.blocks) - 2
		for s.blocks[i].mem == nil {
			i--
		}
		b := s.blocks[i]
		mem, file, place := b.mem, s.file, s.takePlace()
		b.spilling = true
		s.mu.Unlock()
		file, err := writeAt(file, s.dir, mem, place)
		s.mu.Lock()
		b.spilling, s.file, s.spillErr = false, file, err
		if err == nil && b.mem != nil {
			b.place = place
			s.freeMemory(b)
		} else {
			s.freePlaces = append(s.freePlaces, place)
		}
		s.changed.Broadcast()
	}
	s.spilling = false
	s.trim()
}

func (s *Spool) takePlace() int64 {
	if n := len(s.freePlaces); n > 0 {
		place := s.freePlaces[n-1]
		s.freePlaces = s.freePlaces[:n-1]
		return place
	}
	s.fileSize += blockSize
	return s.fileSize - blockSize
}

// writeAt makes the file on first use. It has no name, so no crash leaves it behind.
func writeAt(file *os.File, dir string, mem []byte, place int64) (_ *os.File, err error) {
	if file == nil {
		if file, err = os.CreateTemp(dir, "temp-spool-*"); err != nil {
			return nil, err
		}
		if err = os.Remove(file.Name()); err != nil {
			return file, err
		}
	}
	_, err = file.WriteAt(mem, place)
	return file, err
}

// trim drops what every reader has read and, with the last reader, everything.
func (s *Spool) trim() {
	slowest := s.end + blockSize
	for _, r := range s.readers {
		slowest = min(slowest, r.at)
	}
	for len(s.blocks) > 0 && s.start+blockSize <= slowest {
		if b := s.blocks[0]; b.mem != nil {
			s.freeMemory(b)
		} else {
			s.freePlaces = append(s.freePlaces, b.place)
		}
		s.blocks[0], s.blocks = nil, s.blocks[1:]
		s.start += blockSize
	}
	if len(s.readers) == 0 && s.file != nil && !s.spilling {
		_ = s.file.Close()
		s.file = nil
	}
	s.changed.Broadcast()
}

// Reader reads a Spool from its first byte.
type Reader struct {
	spool *Spool
	at    int64
}

// NewReader adds a reader, which must be closed.
func (s *Spool) NewReader() *Reader {
	s.mu.Lock()
	defer s.mu.Unlock()
	r := &Reader{spool: s}
	s.readers = append(s.readers, r)
	return r
}

// Unread returns how many bytes Read can return without waiting, or why the spool failed.
func (r *Reader) Unread() (int64, error) {
	s := r.spool
	s.mu.Lock()
	defer s.mu.Unlock()
	if errors.Is(s.err, io.EOF) {
		return s.end - r.at, nil
	}
	return s.end - r.at, s.err
}

// Read waits for bytes. It must not be called at the same time as Close.
func (r *Reader) Read(p []byte) (int, error) {
	s := r.spool
	s.mu.Lock()
	defer s.mu.Unlock()
	for r.at == s.end && s.err == nil {
		s.changed.Wait()
	}
	if r.at == s.end || s.err != nil && !errors.Is(s.err, io.EOF) {
		return 0, s.err
	}
	b, within := s.blocks[(r.at-s.start)/blockSize], r.at%blockSize
	p = p[:min(int64(len(p)), blockSize-within, s.end-r.at)]
	if b.mem != nil {
		copy(p, b.mem[within:])
	} else {
		file := s.file
		s.mu.Unlock()
		_, err := file.ReadAt(p, b.place+within) // the block stays until this reader has passed it
		s.mu.Lock()
		if err != nil {
			return 0, err
		}
	}
	r.at += int64(len(p))
	s.trim()
	return len(p), nil
}

// Close removes the reader. Once there is none, writes fail.
func (r *Reader) Close() {
	s := r.spool
	s.mu.Lock()
	defer s.mu.Unlock()
	s.readers = slices.DeleteFunc(s.readers, func(other *Reader) bool { return other == r })
	if len(s.readers) == 0 && s.err == nil {
		s.err = io.ErrClosedPipe
	}
	s.trim()
}
