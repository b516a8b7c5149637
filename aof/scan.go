package aof

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"math"
	"regexp"
	"slices"

	"picket/internal/resp"
)

const (
	readSize      = 256 << 10
	maxAnnotation = 1024 // Redis reads no longer line
	sectorSize    = 512
)

var (
	errShort      = errors.New("the file ends in the middle of a command or transaction")
	errAnnotation = errors.New("an annotation stands among the commands of a frame")
)

// knownAnnotation matches a timestamp, a link and a voided header.
var knownAnnotation = regexp.MustCompile(`^(#TS:\d+|` + linkPrefix + `\d+ \d+|#` + voidLetter + framePrefix[voidLetterAt+1:] + `\d+ [0-9a-f]{8} \d+ \d+( \S+)?)$`)

// scanner replays the commands of one file. It applies a frame only once its
// checksum is verified, and a transaction only once its EXEC is there.
type scanner struct {
	sizedFile
	file     io.ReaderAt
	end      int64     // size, less any zeros at the end
	previous sizedFile // zero for a log's first file

	buf    []byte
	window []byte // the part of buf that holds the file from offset on
	offset int64  // everything before this has been applied

	replay  Replay
	summary *Summary
	summer  frameSummer
	stated  Position // in the last frame header, whether or not the frame was whole
	args    [][]byte
	// openFrame is the offset of the last frame header passed, unless that frame proved whole.
	openFrame int64
}

func (s *scanner) damage(reason string) *DamageError {
	return &DamageError{Path: s.path, Offset: s.offset, Reason: reason, frame: s.openFrame}
}

func (s *scanner) torn(reason string) *DamageError {
	return &DamageError{Path: s.path, Offset: s.offset, Reason: reason, Torn: true, frame: s.openFrame}
}

// findEnd looks back over the zeros that a power cut leaves where data had not yet arrived.
func (s *scanner) findEnd() error {
	block := make([]byte, 8*sectorSize)
	for s.end = s.size; s.end > s.offset; {
		b := block[:min(int64(len(block)), s.end-s.offset)]
		if _, err := s.file.ReadAt(b, s.end-int64(len(b))); err != nil {
			return err
		}
		kept := len(bytes.TrimRight(b, "\x00"))
		if s.end -= int64(len(b) - kept); kept > 0 {
			break
		}
	}
	return nil
}

// load makes the window n bytes long, or as long as the file allows.
func (s *scanner) load(n int64) error {
	left := s.end - s.offset
	if have := len(s.window); int64(have) < min(n, left) {
		if err := s.replay.advance(s.summary.Size + s.offset); err != nil {
			return err
		}
		size := int(min(max(n, readSize), left))
		s.buf = slices.Grow(append(s.buf[:0], s.window...), size-have)[:size]
		s.window = s.buf
		if _, err := s.file.ReadAt(s.buf[have:], s.offset+int64(have)); err != nil {
			return fmt.Errorf("reading %s: %w", s.path, err)
		}
	}
	return nil
}

func (s *scanner) skip(n int) {
	s.window = s.window[n:]
	s.offset += int64(n)
}

func (s *scanner) enterFrame(headerSize int) {
	s.openFrame = s.offset
	s.skip(headerSize)
}

func (s *scanner) run() error {
	err := s.findEnd()
	for err == nil && s.offset < s.end {
		if err = s.load(maxAnnotation); err != nil {
			break
		}
		if s.window[0] == '#' {
			err = s.annotation()
		} else {
			err = s.unframed()
		}
	}
	if err == nil && s.end < s.size {
		return s.torn("the file ends in zeros")
	}
	return err
}

// unframed applies a command or transaction that has no checksum, as Redis writes them.
func (s *scanner) unframed() error {
	for {
		size, err := s.measure(s.window, true)
		switch left := s.end - s.offset; {
		case err == nil:
			s.summary.Exact = false
			return s.apply(size)
		case !errors.Is(err, errShort):
			return s.damage(err.Error())
		case int64(size) > left:
			return s.torn(err.Error())
		}
		if err := s.load(max(int64(size), 2*int64(len(s.window)))); err != nil {
			return err
		}
	}
}

func (s *scanner) annotation() error {
	size := bytes.IndexByte(s.window[:min(len(s.window), maxAnnotation)], '\n') + 1
	if size == 0 {
		if s.end-s.offset < maxAnnotation {
			return s.torn("the file ends in the middle of an annotation")
		}
		return s.damage("an annotation does not end")
	}
	line := bytes.TrimRight(s.window[:size], "\r\n")
	fields, isFrame := bytes.CutPrefix(line, []byte(framePrefix))
	if !isFrame {
		// Damage that begins in a header can run over commands up to a later line end, and would pass for a comment.
		if !knownAnnotation.Match(line) && (s.stated != Position{} || bytes.Contains(s.window, []byte("\n"+framePrefix))) {
			return s.damage("a line among the frames is neither a header nor a timestamp")
		}
		s.skip(size)
		return s.previous.checkLink(line)
	}
	version, fields, _ := bytes.Cut(fields, []byte(" "))
	if string(version) != frameVersion {
		return s.damage(fmt.Sprintf("frame format %q is unknown; a newer Picket may have written it", version))
	}
	header, ok := parseFrameHeader(fields, s.stated)
	if !ok {
		return s.damage("invalid frame header")
	}
	s.stated = header.position
	return s.frame(header, size)
}

func (s *scanner) frame(h frameHeader, headerSize int) error {
	size := int64(headerSize) + h.length
	if size > s.end-s.offset {
		return s.salvage(headerSize, s.end)
	}
	if err := s.load(size + int64(len(framePrefix))); err != nil {
		return err
	}
	if crc, _ := s.summer.sum(h.position, s.window[headerSize:size]); crc != h.crc {
		return s.badFrame(headerSize, int(size))
	}
	s.enterFrame(headerSize)
	for end := s.offset + h.length; s.offset < end; {
		n, err := s.measure(s.window[:end-s.offset], false)
		if err != nil {
			return s.damage(err.Error())
		}
		if err := s.apply(n); err != nil {
			return err
		}
	}
	s.summary.Frames++
	s.openFrame = noFrame
	h.position.DB = s.summary.db
	s.summary.Position, s.summary.Exact = h.position, true
	return nil
}

// badFrame tells damage from the two harmless causes of a wrong checksum.
func (s *scanner) badFrame(headerSize, size int) error {
	if s.offset+int64(size) == s.end {
		// A power cut can leave any sector of the last write unwritten.
		for at := int(-s.offset & (sectorSize - 1)); at+sectorSize <= size; at += sectorSize {
			if len(bytes.TrimLeft(s.window[at:at+sectorSize], "\x00")) == 0 {
				return s.salvage(headerSize, s.offset+int64(at))
			}
		}
	} else if s.window[size] != '#' && s.continuedByRedis(headerSize, size) {
		s.enterFrame(headerSize)
		return nil
	}
	return s.damage(fmt.Sprintf("wrong checksum for the %d bytes that follow", size))
}

// continuedByRedis recognises a frame that Redis cut short after a crash and
// then appended to. Redis begins with SELECT.
func (s *scanner) continuedByRedis(at, size int) bool {
	const selectCommand = "*2\r\n$6\r\nSELECT\r\n"
	for at < size {
		n, err := s.measure(s.window[at:size], false)
		if err != nil {
			return false
		}
		at += n
		if rest := s.window[at:min(len(s.window), at+len(selectCommand))]; len(rest) > 0 && string(rest) == selectCommand[:len(rest)] {
			return true
		}
	}
	return false
}

// salvage applies the whole commands of a frame that is intact only up to limit.
func (s *scanner) salvage(headerSize int, limit int64) error {
	start := s.offset
	// A damaged length can claim the rest of the file. The next header shows that
	// up, so read in steps, and apply nothing until the end has been reached.
	whole := headerSize
	for {
		available := int(min(int64(len(s.window)), limit-start))
		n, err := s.measure(s.window[whole:max(whole, available)], false)
		if err == nil {
			whole += n
			continue
		}
		if !errors.Is(err, errShort) {
			return s.damage(err.Error())
		}
		if int64(whole)+int64(n) > limit-start {
			break
		}
		if err := s.load(max(int64(whole+n), 2*int64(len(s.window)))); err != nil {
			return err
		}
	}
	if whole == headerSize || s.replay.WholeFrames {
		return s.torn(errShort.Error())
	}
	s.summary.Exact = false
	for s.enterFrame(headerSize); s.offset < start+int64(whole); {
		n, _ := s.measure(s.window, false)
		if err := s.apply(n); err != nil {
			return err
		}
	}
	return s.torn(errShort.Error())
}

// measure returns the size of the command or whole transaction at the front of
// b. With errShort, the size is the least that b would have to hold.
func (s *scanner) measure(b []byte, annotated bool) (int, error) {
	size, err := s.parse(b)
	if err != nil || !s.is("MULTI") {
		if err == nil && s.is("EXEC") {
			err = errors.New("EXEC without MULTI")
		}
		return size, err
	}
	for {
		if annotated {
			size += annotationsSize(b[size:])
		}
		n, err := s.parse(b[size:])
		size += n
		switch {
		case errors.Is(err, errAnnotation) && annotated:
			return len(b) + 1, errShort
		case err != nil:
			return size, err
		case s.is("MULTI"):
			return 0, errors.New("MULTI inside a transaction")
		case s.is("EXEC"):
			return size, nil
		}
	}
}

// annotationsSize measures the whole annotation lines at the front of b.
func annotationsSize(b []byte) int {
	size := 0
	for size < len(b) && b[size] == '#' {
		n := bytes.IndexByte(b[size:], '\n') + 1
		if n == 0 {
			break
		}
		size += n
	}
	return size
}

func (s *scanner) is(name string) bool {
	return len(s.args) == 1 && bytes.EqualFold(s.args[0], []byte(name))
}

// apply replays what measure has just measured.
func (s *scanner) apply(size int) error {
	if !s.is("EXEC") {
		return s.deliver(size)
	}
	end := s.offset + int64(size)
	for s.offset < end {
		s.skip(annotationsSize(s.window))
		n, _ := s.parse(s.window)
		if s.is("MULTI") || s.is("EXEC") {
			s.skip(n)
		} else if err := s.deliver(n); err != nil {
			return err
		}
	}
	return nil
}

func (s *scanner) deliver(size int) error {
	if len(s.args) == 2 && bytes.EqualFold(s.args[0], []byte("SELECT")) {
		db, ok := resp.ParseInt(s.args[1])
		if !ok || db < 0 || db > math.MaxInt32 {
			return s.damage("SELECT of an invalid database")
		}
		s.summary.db = int(db)
	} else if s.summary.Commands++; s.replay.Command != nil {
		if err := s.replay.Command(s.summary.db, s.args); err != nil {
			return fmt.Errorf("%s, offset %d: %w", s.path, s.offset, err)
		}
	}
	s.skip(size)
	return nil
}

// parse reads one command into s.args. It is stricter than the parser for
// clients: no inline form, and every CRLF is checked.
func (s *scanner) parse(b []byte) (int, error) {
	s.args = s.args[:0]
	if len(b) > 0 && b[0] == '#' {
		return 0, errAnnotation
	}
	count, at, err := parseNumberLine(b, 0, '*')
	if err == nil && count == 0 {
		return 0, errors.New("a command with no name")
	}
	for ; err == nil && count > 0; count-- {
		var n int
		if n, at, err = parseNumberLine(b, at, '$'); err != nil {
			break
		}
		end := at + n
		if end+2 > len(b) {
			return end + 2, errShort
		}
		if b[end] != '\r' || b[end+1] != '\n' {
			return 0, errors.New("an argument is longer than it declares")
		}
		s.args = append(s.args, b[at:end:end])
		at = end + 2
	}
	return at, err
}

// parseNumberLine reads a line such as "$12\r\n" at b[at:], and returns where the next begins.
func parseNumberLine(b []byte, at int, marker byte) (n, next int, err error) {
	const maxDigits = 12
	if at < len(b) && b[at] != marker {
		return 0, 0, fmt.Errorf("expected %q, found %q", marker, b[at])
	}
	i := at + 1
	for ; i < len(b) && i-at <= maxDigits && '0' <= b[i] && b[i] <= '9'; i++ {
		n = n*10 + int(b[i]-'0')
	}
	switch {
	case i >= len(b), i+1 == len(b) && b[i] == '\r':
		return 0, len(b) + 1, errShort
	case i == at+1 || b[i] != '\r' || b[i+1] != '\n':
		return 0, 0, errors.New("invalid length")
	}
	return n, i + 2, nil
}
