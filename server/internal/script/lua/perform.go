package lua

// perform does in full what execute leaves to it.
func (l *State) perform(f *frame, i word) outcome {
	a, b := f.base+int(i.a()), f.base+int(i.b())
	switch i.op() {
	case opGetGlobal:
		l.getField(l.Globals.Value(), *f.constant(i.x()), noSlot, f)
	case opSetGlobal:
		l.setField(l.Globals.Value(), *f.constant(i.x()), l.stack[a], noSlot, f)
	case opSetUpvalue:
		l.escape()
		u := f.fn.upvalues[i.b()]
		u.slot, *u.place = 0, l.stack[a]
	case opGetItem:
		l.getThrough(l.stack[b], Int(i.x()), b, i)
	case opNewField:
		l.setNode(l.stack[a].Table(), *f.constant(i.x()), l.stack[b])
	case opSetItems:
		t, items := l.stack[a].Table(), l.stack[a+1:l.end(a+1, i.b())]
		if size := i.x() + len(items); size > int(t.size) {
			l.growArray(t, size)
		}
		t.storeAll(i.x(), items)
	case opLength:
		t := l.stack[b].Table()
		if t == nil {
			l.operandError("get length of", l.stack[b], b)
		}
		l.stack[a] = Int(t.Len())
	case opEqual, opLess, opLessEqual:
		if l.startOperator(f, i) {
			break
		}
		fallthrough
	case opEqualK, opLessK, opLessEqualK, opGreaterK, opGreaterEqualK:
		outcome := l.compare(f, i)
		f = l.frame()
		f.pc = i.after(outcome, f.pc)
	case opTailCall:
		l.top = l.end(a+1, i.b())
		return l.tailCall(a)
	case opVararg:
		l.vararg(f, a, int(i.b())-1)
	case opClosure:
		l.stack[a] = l.closure(f, f.fn.proto.inner[i.x()])
	case opClose:
		l.closeFrom(a)
	case opForStart:
		l.convertBounds(a)
		f.pc--
	case opEachStart:
		startEach((*[3]Value)(l.stack[a:]))
		f.pc = i.x()
	default:
		if i.op() > opPow || !l.startOperator(f, i) {
			l.put(i.a(), l.arithmetic(f, i))
		}
	}
	return inLua
}

// end returns where the values from a slot on end, given an instruction's count.
func (l *State) end(from int, count uint8) int {
	if count == 0 {
		return l.top
	}
	return from + int(count) - 1
}

func (l *State) vararg(f *frame, to, want int) {
	from := f.slot + 1 + int(f.fn.proto.params)
	if want == allResults {
		want = f.base - from
		l.credit -= want
		l.need(to + want)
		l.top = to + want
	}
	for n := range want {
		if from+n < f.base {
			l.stack[to+n] = l.stack[from+n]
		} else {
			l.stack[to+n] = Nil
		}
	}
}
