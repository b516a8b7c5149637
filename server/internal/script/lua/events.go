package lua

// An instruction's metamethod, if written in Lua, runs as a frame of the same execute and not under
// a call from Go. Its return finishes the instruction. It counts as nesting all the same, as in Lua 5.1.

// startEvent reports false, and does nothing, if handler is no Lua function. Otherwise the instruction must end at once.
func (l *State) startEvent(handler Value, finish caller, args ...Value) bool {
	if !handler.isFunction() || handler.function().proto == nil {
		return false
	}
	f := l.frame()
	slot := f.base + int(f.fn.proto.registers)
	l.checkNesting()
	l.top = slot + 1 + len(args)
	l.need(l.top)
	l.stack[slot] = handler
	for i, arg := range args {
		l.stack[slot+1+i] = arg
	}
	l.nesting++
	l.enterLua(handler.function(), slot, frameMode{want: 1, caller: finish})
	return true
}

// finishEvent follows the return of a frame that startEvent made.
func (l *State) finishEvent(finish caller, result Value) {
	l.nesting--
	switch f := l.frame(); finish {
	case byValueEvent:
		l.stack[f.base+int(f.running().a())] = result
	case byTestEvent:
		f.pc = f.running().after(result.Truthy(), f.pc)
	}
}

// startOperator is startEvent for a test or for arithmetic whose first operand is a table with a metamethod for it.
func (l *State) startOperator(f *frame, i word) bool {
	op, b := i.op(), l.stack[f.base+int(i.b())]
	if !b.isTable() {
		return false
	}
	if opAdd <= op && op <= opPow {
		return l.startEvent(b.table().meta.event(arithmeticEvents[op-opAdd]), byValueEvent, b, l.stack[f.base+int(i.c())])
	}
	a, event := l.stack[f.base+int(i.a())], eventEqual
	switch op {
	case opLess:
		event = eventLess
	case opLessEqual:
		event = eventLessEqual
	}
	return a.isTable() && (op != opEqual || a.table() != b.table()) && l.startEvent(l.sharedHandler(a, b, event), byTestEvent, a, b)
}

// eventNamed returns the machine's own copy of a metamethod's name, which it finds without comparing bytes, or nil.
func eventNamed(name Value) Value {
	if text := name.text(); len(text) < len("__eq") || text[:2] != "__" {
		return Nil
	}
	for _, events := range [][]Value{
		{eventIndex, eventNewIndex, eventCall, eventEqual, eventLess, eventLessEqual, eventConcat, eventNegate}, arithmeticEvents[:],
	} {
		for _, event := range events {
			if name.sameKey(event) {
				return event
			}
		}
	}
	return Nil
}
