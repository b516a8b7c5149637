package lua

// Status is a coroutine's.
type Status uint8

// The statuses. A coroutine is Normal while it waits for one that it has resumed.
const (
	Suspended Status = iota
	Running
	Normal
	Dead
)

func (s Status) String() string { return [...]string{"suspended", "running", "normal", "dead"}[s] }

// Thread is a coroutine. Switching to one exchanges its stacks for the State's.
type Thread struct {
	// stacks are its own while it is suspended, and otherwise those of its resumer.
	stacks
	resumer *Thread
	// nesting is the State's while the coroutine may yield.
	nesting int
	mark    uint32
	status  Status
	first   firstRoom
}

// firstRoom is what a new coroutine's stacks are made of.
type firstRoom struct {
	stack  [1]Value
	frames [firstFrames]frame
}

// Status returns t's.
func (t *Thread) Status() Status { return t.status }

// Thread returns the running coroutine, or nil.
func (l *State) Thread() *Thread { return l.thread }

// NewThread returns a coroutine that will call fn.
func (l *State) NewThread(fn *Function) *Thread {
	l.charge(threadSize)
	t := new(Thread)
	t.first.stack[0] = fn.Value()
	t.stack, t.frames, t.top, t.high = t.first.stack[:], t.first.frames[:0], 1, 1
	return t
}

// Resume passes the last args values to t, and replaces them by what it yields or returns.
// If it fails, ok is false and the one value is the error.
func (l *State) Resume(t *Thread, args int) (values int, ok bool) {
	l.Spend(1 + args)
	l.top -= args
	switch {
	case t.status != Suspended:
		l.Push(l.String("cannot resume " + t.status.String() + " coroutine"))
		return 1, false
	case l.nesting >= maxNesting:
		l.Push(Constant(errNesting))
		return 1, false
	}
	if t.parked() {
		l.unpark(t)
	}
	if t.top+args > t.high {
		l.extend(&t.stacks, t.top+args)
	}
	copy(t.stack[t.top:], l.stack[l.top:l.top+args])
	first := step{slot: t.top, count: args, returns: true}
	if t.top += args; len(t.frames) == 0 {
		first = step{count: allResults}
	}

	nesting := l.nesting
	l.switchTo(t)
	o := l.run(0, first)
	l.nesting = nesting
	if o == yielded {
		l.switchBack(Suspended)
		given := t.stack[t.base:t.top]
		t.top = t.base
		return l.ReturnAll(given...), true
	}
	l.switchBack(Dead)
	switch {
	case o == finished:
		values = l.ReturnAll(t.stack[:t.top]...)
	case l.interrupt != nil:
		panic(thrown{})
	default:
		values = l.ReturnAll(l.raised)
	}
	l.retire(t)
	return values, o == finished
}

func (l *State) switchTo(t *Thread) {
	if l.thread != nil {
		l.thread.status = Normal
	}
	l.nesting++
	t.status, t.resumer, t.nesting = Running, l.thread, l.nesting
	l.thread, l.stacks, t.stacks = t, t.stacks, l.stacks
}

func (l *State) switchBack(status Status) {
	t := l.thread
	l.thread, l.stacks, t.stacks = t.resumer, t.stacks, l.stacks
	if t.status, t.resumer = status, nil; l.thread != nil {
		l.thread.status = Running
	}
}

// Yield is Lua's coroutine.yield.
func Yield(l *State) int {
	if l.thread == nil || l.nesting != l.thread.nesting {
		l.runtimeError("attempt to yield across metamethod/C-call boundary")
	}
	return yielded
}
