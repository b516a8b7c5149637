package lua

// These are the operators in full, with conversions, metamethods and errors.
// The machine does the common cases itself. A slot says where an operand is, for an error to name it.

var (
	eventIndex     = Constant("__index")
	eventNewIndex  = Constant("__newindex")
	eventCall      = Constant("__call")
	eventEqual     = Constant("__eq")
	eventLess      = Constant("__lt")
	eventLessEqual = Constant("__le")
	eventConcat    = Constant("__concat")
	eventNegate    = Constant("__unm")
	eventMode      = Constant("__mode")
	// arithmeticEvents go by opcode, from opAdd.
	arithmeticEvents = [...]Value{Constant("__add"), Constant("__sub"), Constant("__mul"), Constant("__div"), Constant("__mod"), Constant("__pow")}
)

// maxChain bounds a chain of __index or __newindex tables.
const maxChain = 100

// event looks in a metatable, which may be nil.
func (t *Table) event(name Value) Value {
	if t == nil {
		return Nil
	}
	return t.lookUp(name)
}

// Metatable returns v's, or nil.
func (l *State) Metatable(v Value) *Table {
	if v.isTable() {
		return v.table().meta
	}
	if v.isString() {
		return l.StringMeta
	}
	return nil
}

func (l *State) metamethod(v, event Value) Value { return l.Metatable(v).event(event) }

// Metafield returns a field of v's metatable, or nil. name is from Constant.
func (l *State) Metafield(v, name Value) Value { return l.metamethod(v, name) }

// callEvent calls a metamethod, above the registers if a Lua function is running.
func (l *State) callEvent(handler Value, args ...Value) Value {
	if f := l.frame(); f.fn.IsLua() {
		l.top = f.base + int(f.fn.proto.registers)
	}
	return l.Apply(handler, args...)
}

// Index returns v[key].
func (l *State) Index(v, key Value) Value { return l.index(v, key, noSlot) }

func (l *State) index(v, key Value, slot int) Value {
	key = l.prepare(key)
	for range maxChain {
		if v.isTable() {
			if found := v.table().Get(key); !found.IsNil() || v.table().meta == nil {
				return found
			}
		}
		switch handler := l.metamethod(v, eventIndex); {
		case handler.isFunction():
			return l.callEvent(handler, v, key)
		case !handler.IsNil():
			v, slot = handler, noSlot
		case v.isTable():
			return Nil
		default:
			l.operandError("index", v, slot)
		}
	}
	l.runtimeError("loop in gettable")
	return Nil
}

// prepare hashes a key once for all the tables of a chain, and accounts for a long one.
func (l *State) prepare(key Value) Value {
	if key.isString() {
		l.SpendBytes(key.length())
		return key.hashed()
	}
	return key
}

// getField does f's instruction, which reads v[key] for a constant key. The node that has the key goes into the instruction,
// and gets the constant's own bytes, so that the machine finds it next time by comparing two words.
func (l *State) getField(v, key Value, slot int, f *frame) {
	from, i := v, f.running()
	for range maxChain {
		if from.isTable() {
			t := from.table()
			if n := t.hinted(i.c(), key); n != nil {
				l.put(i.a(), n.value)
				return
			}
			if at := t.find(key); at >= 0 && !t.nodes[at].value.IsNil() {
				i.setC(uint8(at))
				t.nodes[at].key = key
				l.put(i.a(), t.nodes[at].value)
				return
			}
			if t.meta == nil {
				l.put(i.a(), Nil)
				return
			}
		}
		handler := l.metamethod(from, eventIndex)
		if handler.isFunction() && l.startEvent(handler, byValueEvent, from, key) {
			return
		}
		if from = handler; !from.isTable() {
			break
		}
	}
	l.put(i.a(), l.index(v, key, slot))
}

// getIndex does the opGetIndex i in the frame at base.
func (l *State) getIndex(v, key Value, base int, i word) {
	if v.isTable() && v.table().meta == nil {
		l.stack[base+int(i.a())] = v.table().Get(l.prepare(key))
	} else {
		l.getThrough(v, key, base+int(i.b()), i)
	}
}

// getThrough does the instruction i, which reads v[key], where v may have a metatable.
func (l *State) getThrough(v, key Value, slot int, i word) {
	if t := v.Table(); t != nil {
		key = l.prepare(key)
		if found := t.Get(key); !found.IsNil() {
			l.put(i.a(), found)
			return
		}
		if l.startEvent(t.meta.event(eventIndex), byValueEvent, v, key) {
			return
		}
	}
	l.put(i.a(), l.index(v, key, slot))
}

func (l *State) setField(v, key, value Value, slot int, f *frame) {
	if t := v.Table(); t != nil && t.access == openTable {
		at := t.find(key)
		if at >= 0 && (t.meta == nil || !t.nodes[at].value.IsNil()) {
			f.running().setC(uint8(at))
			t.nodes[at] = node{key, value}
			return
		}
		handler := t.meta.event(eventNewIndex)
		if at < 0 && !value.IsNil() && handler.IsNil() {
			l.addNode(t, key, value)
			return
		}
		if l.startEvent(handler, byStoreEvent, v, key, value) {
			return
		}
	}
	l.setIndex(v, key, value, slot)
}

func (l *State) setIndex(v, key, value Value, slot int) {
	if key = l.prepare(key); v.isTable() && v.table().meta == nil && v.table().access == openTable {
		l.Set(v.table(), key, value)
		return
	}
	for range maxChain {
		handler := l.metamethod(v, eventNewIndex)
		if t := v.Table(); t != nil {
			if l.CheckWritable(t); handler.IsNil() || !t.Get(key).IsNil() {
				l.Set(t, key, value)
				return
			}
			l.checkKey(key)
		}
		if handler.IsNil() {
			l.operandError("index", v, slot)
		}
		if handler.isFunction() {
			if !l.startEvent(handler, byStoreEvent, v, key, value) {
				l.callEvent(handler, v, key, value)
			}
			return
		}
		v, slot = handler, noSlot
	}
	l.runtimeError("loop in settable")
}

// calculate does one of opAdd to opPow.
func calculate(op opcode, a, b float64) float64 {
	switch op {
	case opAdd:
		return a + b
	case opSub:
		return a - b
	case opMul:
		return a * b
	case opDiv:
		return a / b
	case opMod:
		return modulo(a, b)
	}
	return Pow(a, b)
}

// binaryHandler returns a's metamethod, or else b's.
func (l *State) binaryHandler(a, b, event Value) Value {
	if handler := l.metamethod(a, event); !handler.IsNil() {
		return handler
	}
	return l.metamethod(b, event)
}

// arithmetic does any instruction from opAdd to opNegate.
func (l *State) arithmetic(f *frame, i word) Value {
	op, slotA, slotB := i.op(), f.base+int(i.b()), noSlot
	a := l.stack[slotA]
	var b Value
	switch {
	case op <= opPow:
		slotB = f.base + int(i.c())
		b = l.stack[slotB]
	case op == opNegate:
		b = a
	default:
		b = f.fn.proto.constants[i.x()]
		if op = [...]opcode{opAdd, opSub, opMul, opDiv, opMod, opSub, opDiv}[op-opAddK]; i.c() == 1 {
			a, b, slotA, slotB = b, a, slotB, slotA
		}
	}
	x, okA := l.ToNumber(a)
	y, okB := l.ToNumber(b)
	event := eventNegate
	switch {
	case okA && op == opNegate:
		return Number(-x)
	case okA && okB:
		return Number(calculate(op, x, y))
	case op != opNegate:
		event = arithmeticEvents[op-opAdd]
	}
	handler := l.binaryHandler(a, b, event)
	if handler.IsNil() {
		if okA {
			a, slotA = b, slotB
		}
		l.operandError("perform arithmetic on", a, slotA)
	}
	return l.callEvent(handler, a, b)
}

// concat joins the slots first to last from the right, overwriting them, and puts the result in the slot to.
func (l *State) concat(to, first, last int) {
	for last > first {
		from := last + 1
		for from > first && l.stack[from-1].joinable() {
			from--
		}
		var result Value
		if from < last {
			result = l.join(l.stack[from : last+1])
		} else {
			a, b := l.stack[last-1], l.stack[last]
			handler := l.binaryHandler(a, b, eventConcat)
			if from = last - 1; handler.IsNil() {
				if a.joinable() {
					from = last
				}
				l.operandError("concatenate", l.stack[from], from)
			}
			result = l.callEvent(handler, a, b)
		}
		l.stack[from], last = result, from
	}
	l.stack[to] = l.stack[first]
}

// sharedHandler returns a metamethod that a and b both have, or nil.
func (l *State) sharedHandler(a, b, event Value) Value {
	metaA, metaB := l.Metatable(a), l.Metatable(b)
	if handler := metaA.event(event); metaA == metaB || !handler.IsNil() && handler.RawEqual(metaB.event(event)) {
		return handler
	}
	return Nil
}

func (l *State) equal(a, b Value) bool {
	if a.isString() {
		l.SpendBytes(a.length())
	}
	if equal := a.RawEqual(b); equal || !a.isTable() || !b.isTable() {
		return equal
	}
	handler := l.sharedHandler(a, b, eventEqual)
	return !handler.IsNil() && l.callEvent(handler, a, b).Truthy()
}

// Less is a < b.
func (l *State) Less(a, b Value) bool { return l.order(a, b, false) }

// order is a < b, or a <= b.
func (l *State) order(a, b Value, orEqual bool) bool {
	kind := a.Kind()
	switch {
	case kind != b.Kind():
		l.runtimeError("attempt to compare " + kind.String() + " with " + b.Kind().String())
	case kind == KindNumber:
		return a.number() < b.number() || orEqual && a.number() == b.number()
	case kind == KindString:
		l.SpendBytes(min(a.length(), b.length()))
		if orEqual {
			return a.text() <= b.text()
		}
		return a.text() < b.text()
	case orEqual:
		if handler := l.sharedHandler(a, b, eventLessEqual); !handler.IsNil() {
			return l.callEvent(handler, a, b).Truthy()
		}
		a, b = b, a
	}
	handler := l.sharedHandler(a, b, eventLess)
	if handler.IsNil() {
		l.runtimeError("attempt to compare two " + kind.String() + " values")
	}
	return l.callEvent(handler, a, b).Truthy() != orEqual
}

// compare finds the outcome of a test from opEqual to opGreaterEqualK.
func (l *State) compare(f *frame, i word) bool {
	a := l.stack[f.base+int(i.a())]
	var b Value
	if i.op() >= opEqualK {
		b = f.fn.proto.constants[i.b()]
	} else {
		b = l.stack[f.base+int(i.b())]
	}
	switch i.op() {
	case opEqual, opEqualK:
		return l.equal(a, b)
	case opGreaterK, opGreaterEqualK:
		return l.order(b, a, i.op() == opGreaterEqualK)
	}
	return l.order(a, b, i.op() == opLessEqual || i.op() == opLessEqualK)
}
