package lua

// maxNesting bounds the calls that pass through Go: pcall, coroutines, metamethods and callbacks.
const maxNesting = 200

const errNesting = "C stack overflow"

// outcome is how a stretch of work ended. A Go function returns the negative ones in place of a count.
type outcome = int

const (
	// inLua means that the top frame is a Lua function's, ready to go on.
	inLua outcome = iota
	// finished means that the call made by Go has returned.
	finished
	// failed means that raised is set. The frames still stand.
	failed  outcome = -1
	yielded outcome = -2
	// protecting asks for a call of the value at base, whose results complete those of the asking pcall.
	protecting outcome = -3
)

// enter starts a call of stack[slot], whose arguments reach to top.
func (l *State) enter(slot int, mode frameMode) outcome {
	for {
		fn := l.stack[slot].Function()
		if fn == nil {
			fn = l.callHandler(slot)
		}
		if fn.proto != nil {
			l.enterLua(fn, slot, mode)
			return inLua
		}
		l.need(l.top + 1)
		f := l.pushFrame()
		f.fn, f.slot, f.base, f.held, f.frameMode = fn, slot, slot+1, 0, mode
		l.base = slot + 1
		n := fn.native(l)
		if n >= 0 {
			return l.leave(l.top-n, n)
		}
		if n != protecting {
			return n
		}
		slot, mode = l.base, frameMode{want: allResults, caller: byPcall}
	}
}

// conclude acts on what the Go function in the top frame returned.
func (l *State) conclude(n int) outcome {
	switch {
	case n >= 0:
		return l.leave(l.top-n, n)
	case n == protecting:
		return l.enter(l.base, frameMode{want: allResults, caller: byPcall})
	}
	return n
}

// callHandler puts the __call of stack[slot] in its place, and makes that the first argument.
func (l *State) callHandler(slot int) *Function {
	callee := l.stack[slot]
	fn := l.metamethod(callee, eventCall).Function()
	if fn == nil {
		l.operandError("call", callee, slot)
	}
	l.Push(Nil)
	copy(l.stack[slot+1:l.top], l.stack[slot:])
	l.stack[slot] = fn.Value()
	return fn
}

// enterLua leaves the extra arguments of a vararg function below its base.
func (l *State) enterLua(fn *Function, slot int, mode frameMode) {
	p := fn.proto
	l.Spend(len(p.words))
	base, given, params := slot+1, l.top-slot-1, int(p.params)
	if p.vararg {
		base += max(given, params)
	}
	l.need(base + int(p.registers))
	if p.vararg {
		copy(l.stack[base:base+params], l.stack[slot+1:l.top])
		l.stack[base+params] = Nil
		if p.makesArg {
			extra := l.stack[min(slot+1+params, l.top):l.top]
			arg := l.NewTable(len(extra), 1)
			arg.storeAll(0, extra)
			l.SetField(arg, "n", Int(len(extra)))
			l.stack[base+params] = arg.Value()
		}
	}
	for ; given < params; given++ {
		l.stack[base+given] = Nil
	}
	f := l.pushFrame()
	f.fn, f.slot, f.base, f.pc, f.held, f.frameMode = fn, slot, base, 0, 0, mode
}

// NewList returns a sequence of the values.
func (l *State) NewList(values []Value) *Table {
	t := l.NewSequence(len(values))
	t.storeAll(0, values)
	return t
}

func (t *Table) storeAll(at int, values []Value) {
	for _, v := range values {
		if n := len(t.array); at == n && !v.IsNil() {
			t.array = t.array[:n+1]
			t.array[n] = v
		} else {
			t.store(at, v)
		}
		at++
	}
}

// leave returns from the top frame with the n values at from.
func (l *State) leave(from, n int) outcome {
	for {
		f := l.frame()
		l.frames = l.frames[:len(l.frames)-1]
		want := int(f.want)
		if want == allResults {
			want = n
		}
		l.top = f.slot + want
		results := l.stack[f.slot:l.top]
		for i := range results {
			if i < n {
				results[i] = l.stack[from+i]
			} else {
				results[i] = Nil
			}
		}
		switch f.caller {
		case byInstruction:
			return inLua
		case byForLoop:
			l.nesting--
			return inLua
		case byGo:
			return finished
		case byValueEvent, byTestEvent, byStoreEvent:
			l.finishEvent(f.caller, results[0])
			return inLua
		}
		l.nesting--
		from, n = f.slot-1, n+1
		l.stack[from] = True
	}
}

// tailCall replaces the top frame by a call of stack[slot], if that is a Lua function.
func (l *State) tailCall(slot int) outcome {
	fn := l.stack[slot].Function()
	if fn == nil {
		fn = l.callHandler(slot)
	}
	if fn.proto == nil {
		return l.enter(slot, frameMode{want: allResults})
	}
	f := l.frame()
	l.closeFrom(f.base)
	l.top = f.slot + copy(l.stack[f.slot:], l.stack[slot:l.top])
	mode := f.frameMode
	mode.tailCalls = min(mode.tailCalls+1, 1<<30)
	l.frames = l.frames[:len(l.frames)-1]
	l.enterLua(fn, f.slot, mode)
	return inLua
}

// step is how a run begins: with a call of stack[slot] for count results,
// or by returning the count values at slot from the top frame.
type step struct {
	slot, count int
	returns     bool
}

// run goes on until the call that Go made ends. Errors are caught only in frames from floor up.
func (l *State) run(floor int, s step) outcome {
	for {
		o := l.attempt(s)
		if o != failed || !l.catch(floor) {
			return o
		}
		s = step{slot: l.top - 2, count: 2, returns: true}
	}
}

// thrown is the panic by which Go code raises an error.
type thrown struct{}

func (l *State) attempt(s step) (o outcome) {
	const unfinished = 2
	o = unfinished
	defer func() {
		if o != unfinished {
			return
		}
		if cause := recover(); cause != (thrown{}) {
			panic(cause)
		}
		o = failed
	}()
	var next outcome
	if s.returns {
		next = l.leave(s.slot, s.count)
	} else {
		next = l.enter(s.slot, frameMode{want: int16(s.count), caller: byGo})
	}
	if next == inLua {
		return l.execute()
	}
	return next
}

// catch unwinds to the innermost pcall and pushes its two results, if there is one from floor up.
func (l *State) catch(floor int) bool {
	at := len(l.frames) - 1
	for at >= floor && l.frames[at].guard == unguarded {
		at--
	}
	if at < floor || l.interrupt != nil {
		return false
	}
	f := l.frames[at]
	l.closeFrom(f.base)
	l.frames[at].guard = unguarded
	l.frames, l.nesting, l.base, l.top = l.frames[:at+1], f.pc, f.base, f.base+1
	raised := l.raised
	if f.guard == xpcallGuard {
		if raised = l.handle(l.stack[f.base]); l.interrupt != nil {
			return false
		}
	} else if l.Caught != nil {
		raised = l.Caught(raised)
	}
	l.stack[f.slot], l.stack[f.base], l.top, l.raised = False, raised, f.base+1, Nil
	return true
}

// handle gives the error to xpcall's handler, and so too any error in the handler.
func (l *State) handle(handler Value) Value {
	for tries := l.nesting; tries <= maxNesting && handler.isFunction() && l.interrupt == nil; tries++ {
		l.stack[l.top], l.stack[l.top+1] = handler, l.raised
		l.top += 2
		if l.tryCall(1) {
			return l.Pop()
		}
	}
	return Constant("error in error handling")
}

// tryCall is Call for one result. After an error it reports false, and leaves nothing on the stack.
func (l *State) tryCall(args int) bool {
	slot, base, floor, nesting := l.top-args-1, l.base, len(l.frames), l.nesting
	l.nesting++
	ok := l.run(floor, step{slot: slot, count: 1}) == finished
	if l.base, l.nesting = base, nesting; !ok {
		l.closeFrom(slot)
		l.frames, l.top = l.frames[:floor], slot
	}
	return ok
}

// Try is Apply without arguments that returns an error in place of raising it.
func (l *State) Try(fn Value) (result Value, ok bool) {
	l.Spend(1)
	l.checkNesting()
	if l.Push(fn); l.tryCall(0) {
		return l.Pop(), true
	}
	if l.interrupt != nil {
		panic(thrown{})
	}
	return l.raised, false
}

func (l *State) checkNesting() {
	if l.nesting >= maxNesting-1 {
		l.runtimeError(errNesting)
	}
}

// Call calls the value below the last args values, takes them all off the stack, and returns the first result.
func (l *State) Call(args int) Value {
	l.Spend(1)
	l.checkNesting()
	base := l.base
	l.nesting++
	if l.run(len(l.frames), step{slot: l.top - args - 1, count: 1}) != finished {
		panic(thrown{})
	}
	l.nesting--
	l.base = base
	return l.Pop()
}

// Apply calls fn for one result.
func (l *State) Apply(fn Value, args ...Value) Value {
	top := l.top
	l.need(top + 1 + len(args))
	l.stack[top] = fn
	for i, arg := range args {
		l.stack[top+1+i] = arg
	}
	l.top = top + 1 + len(args)
	return l.Call(len(args))
}

// protect makes the running Go function catch the errors of a call of its nth value.
func (l *State) protect(g guard, n int) int {
	// Catching needs no allocation, and so cannot fail.
	const slotsToCatch = 4
	l.need(l.base + slotsToCatch)
	f := l.frame()
	f.guard, f.pc = g, l.nesting
	l.checkNesting()
	l.nesting++
	l.base += n - 1
	return protecting
}

// PCall is Lua's pcall.
func PCall(l *State) int {
	l.CheckAny(1)
	return l.protect(pcallGuard, 1)
}

// XPCall is Lua's xpcall. The handler runs once the stack is unwound.
func XPCall(l *State) int {
	l.CheckAny(2)
	l.SetTop(2)
	l.stack[l.base], l.stack[l.base+1] = l.stack[l.base+1], l.stack[l.base]
	return l.protect(xpcallGuard, 2)
}
