package lua

const (
	// Strings of up to maxShort bytes are cut from blocks, which is several times faster than
	// allocating each. No string is a part of a longer one, so it can keep only its block alive.
	maxShort  = 128
	blockSize = 1024
	// maxKeptBuffer is the largest scratch buffer that outlives a run.
	maxKeptBuffer = 64 << 10
)

// block is the one that short strings are being cut from.
type block []byte

// stringStore makes a State's strings.
type stringStore struct {
	// Constants have blocks of their own, since they outlive the strings of a run.
	short, constantBlock block
	// scratch is what Buffer lends.
	scratch []byte
	// joined is the latest long result of a concatenation, which the next may extend in place.
	joined []byte
}

func (s *stringStore) trim() {
	if s.joined = nil; cap(s.scratch) > maxKeptBuffer {
		s.scratch = nil
	}
}

// allocate returns the bytes for a new string.
func (l *State) allocate(b *block, size int) []byte {
	used := len(*b)
	if size > maxShort || size > cap(*b)-used {
		return l.allocateApart(b, size)
	}
	*b = (*b)[:used+size]
	return (*b)[used:]
}

func (l *State) allocateApart(b *block, size int) []byte {
	if size > maxShort {
		l.chargeString(size)
		return l.bytes.take(l, size, 1)
	}
	l.charge(blockSize)
	*b = l.bytes.take(l, blockSize, 1)[:size]
	return *b
}

func (l *State) chargeString(size int) {
	if int64(size) > LongestString {
		l.Raise(errTooLarge)
	}
	l.charge(size)
}

const errTooLarge = "resulting string too large"

// String returns a copy of s as a value.
func (l *State) String(s string) Value {
	if len(s) >= 1<<classes {
		l.chargeString(len(s))
		return frozen(append([]byte(nil), s...)) // unlike make, this does not clear it first
	}
	b := l.allocate(&l.short, len(s))
	copy(b, s)
	return frozen(b)
}

// Bytes returns a copy of b as a string.
func (l *State) Bytes(b []byte) Value { return l.String(view(b)) }

// Part returns s[from:to], where s is the text of a value.
func (l *State) Part(s string, from, to int) Value {
	if len(s) <= maxShort || to-from == len(s) {
		return shared(s[from:to])
	}
	return l.String(s[from:to])
}

// Fill returns a string of the given size, all of whose bytes write must set.
func (l *State) Fill(size int, write func([]byte)) Value {
	if size > MaxString {
		l.Raise(errTooLarge)
	}
	b := l.allocate(&l.short, size)
	write(b)
	return frozen(b)
}

// Buffer lends an empty buffer to build a string in. Finish takes it back.
func (l *State) Buffer() []byte {
	b := l.scratch
	l.scratch = nil
	return b[:0]
}

// CheckSize accounts for a buffer that the running Go function is filling, and refuses one over MaxString.
func (l *State) CheckSize(size int) {
	if l.credit--; size > maxKeptBuffer || l.credit < 0 {
		l.checkLarge(size)
	}
}

func (l *State) checkLarge(size int) {
	if size > MaxString {
		l.Raise(errTooLarge)
	}
	l.Hold(size)
	l.Spend(0)
}

// Finish returns what is in a buffer as a string.
func (l *State) Finish(b []byte) Value {
	l.CheckSize(len(b))
	if l.scratch = b; cap(b) > maxKeptBuffer<<8 {
		l.scratch = nil
	}
	return l.Bytes(b)
}

// numberRoom is enough for any number's text.
const numberRoom = 32

// NumberText returns f as a string.
func (l *State) NumberText(f float64) Value {
	var digits [numberRoom]byte
	text := AppendNumber(digits[:0], f)
	b := l.allocate(&l.short, len(text))
	copy(b, text)
	return frozen(b)
}

func (v Value) joinable() bool { return v.isNumber() || v.isString() }

// join concatenates strings and numbers.
func (l *State) join(parts []Value) Value {
	most := 0
	for _, part := range parts {
		if part.isNumber() {
			most += numberRoom
		} else {
			most += part.length()
		}
	}
	if most > maxShort {
		return l.joinLong(parts)
	}
	b := appendParts(l.allocate(&l.short, most)[:0], parts)
	l.short = l.short[:len(l.short)-most+len(b)]
	return frozen(b)
}

func appendParts(b []byte, parts []Value) []byte {
	for _, part := range parts {
		if part.isNumber() {
			b = AppendNumber(b, part.number())
		} else {
			b = append(b, part.text()...)
		}
	}
	return b
}

// joinLong leaves room to spare once it sees s = s .. x, so that such a loop takes linear time.
func (l *State) joinLong(parts []Value) Value {
	size := 0
	for i, part := range parts {
		if part.isNumber() {
			parts[i] = l.NumberText(part.number())
		}
		size += parts[i].length()
	}
	if size > MaxString {
		l.runtimeError(errTooLarge)
	}
	if size <= maxShort {
		return l.join(parts)
	}
	first, room := parts[0], size
	if first.length() == len(l.joined) && first.address() == frozen(l.joined).address() && first.length() > 0 {
		if size <= cap(l.joined) {
			l.credit -= (size - len(l.joined)) / bytesPerInstruction
			l.joined = appendParts(l.joined, parts[1:])
			return frozen(l.joined)
		}
		room += size / 4
	}
	l.charge(room)
	l.joined = appendParts(l.bytes.take(l, room, 1)[:0], parts)
	return frozen(l.joined)
}
