package lua

// Iterators returns Lua's next, pairs and ipairs. A for loop recognises what they return, and walks without calls.
func Iterators() (next, pairs, ipairs Value) {
	next = Builtin(nextPair)
	step, stepPairs := Builtin(nextItem), Builtin(nextPair)
	next.function().walk, stepPairs.function().walk, step.function().walk = byPairs, byPairs, byIpairs
	iterator := func(step, start Value) Value {
		return Builtin(func(l *State) int { return l.ReturnAll(step, l.CheckTable(1).Value(), start) })
	}
	return next, iterator(stepPairs, Nil), iterator(step, Number(0))
}

func nextPair(l *State) int {
	key, value := l.Next(l.CheckTable(1), l.Arg(2))
	if key.IsNil() {
		return l.Return(Nil)
	}
	return l.ReturnAll(key, value)
}

func nextItem(l *State) int {
	i := l.CheckInt(2) + 1
	value := l.CheckTable(1).Item(i)
	if value.IsNil() {
		return 0
	}
	return l.ReturnAll(Int(i), value)
}

// startEach looks at a generic for's iterator, state and control. If the machine
// can do the walk, the iterator becomes a mark that says so, and the control a cursor.
func startEach(loop *[3]Value) {
	if !loop[0].isFunction() || !loop[1].isTable() {
		return
	}
	switch walk := loop[0].function().walk; {
	case walk == byPairs && loop[2].IsNil():
		loop[0], loop[2] = walkPairs, Number(0)
	case walk == byIpairs && loop[2].same(Number(0)):
		loop[0] = walkIpairs
	}
}

// stepEach does the opEachCall i in full.
func (l *State) stepEach(f *frame, i word) outcome {
	const hidden = 3
	slot := f.base + int(i.a())
	loop := l.stack[slot : slot+2*hidden]
	var key, value Value
	at := int(loop[2].number())
	switch {
	case loop[0].same(walkPairs):
		key, value, at = l.advance(loop[1].Table(), at)
	case loop[0].same(walkIpairs):
		at++
		if value = loop[1].Table().Item(at); !value.IsNil() {
			key = Int(at)
		}
	default:
		copy(loop[hidden:], loop[:hidden])
		l.top = slot + 2*hidden
		l.checkNesting()
		l.nesting++
		return l.enter(slot+hidden, frameMode{want: int16(i.b()), caller: byForLoop})
	}
	if f.pc++; key.IsNil() {
		return inLua
	}
	loop[2], loop[hidden], loop[hidden+1] = Int(at), key, value
	for n := 2; n < int(i.b()); n++ {
		l.stack[slot+hidden+n] = Nil
	}
	l.Spend(f.pc - i.x())
	f.pc = i.x()
	return inLua
}

// convertBounds makes numbers of a numeric for's start, limit and step.
func (l *State) convertBounds(slot int) {
	for n, what := range [...]string{"initial value", "limit", "step"} {
		f, ok := l.ToNumber(l.stack[slot+n])
		if !ok {
			l.runtimeError("'for' " + what + " must be a number")
		}
		l.stack[slot+n] = Number(f)
	}
}
