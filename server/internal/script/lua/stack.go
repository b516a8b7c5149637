package lua

const (
	maxFrames = 20_000
	maxSlots  = 1 << 20
	// window is how many slots an instruction can name. So many always follow
	// a frame's base, which lets the machine read registers without a bounds check.
	window = 256

	firstSlots  = window + 48
	firstFrames = 3
	// Larger stacks are not kept for the next run.
	keptSlots  = 4096
	keptFrames = 512
)

// stacks are one thread's.
type stacks struct {
	stack  []Value
	frames []frame
	// A Go function's arguments, and what it has pushed, are stack[base:top].
	// In a Lua function, top is only the end of an open list of values.
	base, top int
	// high is above all slots that have been used. Invariant, unless it is parked: high + window <= len(stack).
	high int
	// open are the upvalues that are still on the stack, lowest first.
	open []*upvalue
}

// frame is a call in progress.
type frame struct {
	fn *Function
	// slot is where the function was, and where its results go. base is its first register or argument.
	slot, base int
	// pc is the next instruction. The frame of a pcall keeps the nesting to go back to here.
	pc int
	// held is the memory of a Go function's own.
	held int
	frameMode
}

// frameMode fits in a word, so that a call sets it at once.
type frameMode struct {
	// tailCalls counts the frames that this one has replaced.
	tailCalls int32
	// want is the number of results that the caller needs, or allResults.
	want   int16
	caller caller
	guard  guard
}

const allResults = -1

// caller is what made a call, and so what happens when it returns.
type caller uint8

const (
	byInstruction caller = iota
	byGo
	byForLoop
	byPcall
	// These are the metamethods of instructions that want a value, the outcome of a test, or nothing.
	byValueEvent
	byTestEvent
	byStoreEvent
)

// guard is set in a frame that catches errors.
type guard uint8

const (
	unguarded guard = iota
	pcallGuard
	xpcallGuard
)

func (l *State) newStacks() stacks {
	return stacks{stack: l.firstStack(), frames: make([]frame, 0, firstFrames)}
}

func (s *stacks) small() bool { return len(s.stack) <= keptSlots && cap(s.frames) <= keptFrames }

// reset empties the stacks, so that they keep nothing alive.
func (s *stacks) reset() {
	s.closeFrom(0)
	clear(s.stack[:s.high])
	s.frames = s.frames[:0]
	for i, all := 0, s.frames[:cap(s.frames)]; i < len(all) && all[i].fn != nil; i++ {
		all[i].fn = nil
	}
	s.base, s.top, s.high = 0, 0, 0
}

func (s *stacks) frame() *frame { return &s.frames[len(s.frames)-1] }

// need makes sure of the slots below end.
func (l *State) need(end int) {
	if end > l.high {
		l.extend(&l.stacks, end)
	}
}

func (l *State) extend(s *stacks, end int) {
	const step = 16
	if end += step; end+window > len(s.stack) {
		if end > maxSlots {
			l.runtimeError("stack overflow")
		}
		size := min(2*end, maxSlots) + window
		l.charge(size * valueSize)
		s.moveTo(make([]Value, size), s.high)
	}
	s.high = end
}

// pushFrame returns a frame that the caller must fill.
func (l *State) pushFrame() *frame {
	n := len(l.frames)
	if n == cap(l.frames) {
		l.growFrames()
	}
	l.frames = l.frames[:n+1]
	return &l.frames[n]
}

func (l *State) growFrames() {
	n := len(l.frames)
	if n >= maxFrames {
		l.runtimeError("stack overflow")
	}
	size := min(2*n, maxFrames)
	l.charge(size * frameSize)
	old := l.frames
	l.frames = append(make([]frame, 0, size), old...)
	clear(old) // it may be part of a Thread
}

// Top is the number of values on the running Go function's stack, which starts with its arguments.
func (l *State) Top() int { return l.top - l.base }

// SetTop drops values, or adds nils.
func (l *State) SetTop(n int) {
	for l.Top() < n {
		l.Push(Nil)
	}
	l.top = l.base + n
}

// Arg returns the nth value, from 1, or nil if there are fewer.
func (l *State) Arg(n int) Value {
	if at := l.base + n - 1; at < l.top {
		return l.stack[at]
	}
	return Nil
}

// From returns the values from the nth on. It is valid until the next Push or call.
func (l *State) From(n int) []Value { return l.stack[l.base+n-1 : l.top] }

// Push adds a value.
func (l *State) Push(v Value) {
	if l.top >= l.high {
		l.extend(&l.stacks, l.top+1)
	}
	l.stack[l.top] = v
	l.top++
}

// Pop removes the last value and returns it.
func (l *State) Pop() Value {
	l.top--
	return l.stack[l.top]
}

// Return is how a Go function ends with one result, which takes the place of all its values.
func (l *State) Return(v Value) int {
	l.stack[l.base] = v
	l.top = l.base + 1
	return 1
}

// ReturnAll pushes a Go function's results and counts them.
func (l *State) ReturnAll(values ...Value) int {
	for _, v := range values {
		l.Push(v)
	}
	return len(values)
}
