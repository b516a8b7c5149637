package lua

// execute runs Lua functions until one returns to Go, yields or fails.
//
// It is one function so that its variables stay in the processor's registers. For the
// same reason, whatever calls another function saves pc first and goes to reload afterwards:
// then nothing lives across a call. That also finds the stacks again if they have moved.
// A case that is not the common one breaks out of the switch, to perform.
func (l *State) execute() outcome {
	var o outcome
resume:
	if o != inLua {
		return o
	}
reload:
	f := l.frame()
	code, pc := f.fn.proto.words, f.pc
	r := (*[window]Value)(l.stack[f.base:])
	for {
		i := code[pc]
		pc++
		switch i.op() {
		case opMove:
			r[i.a()] = r[i.b()]
			continue
		case opConstant:
			r[i.a()] = *f.constant(i.x())
			continue
		case opNil:
			for n := i.a(); n <= i.b(); n++ {
				r[n] = Nil
			}
			continue
		case opBool:
			r[i.a()], pc = Bool(i.b() != 0), i.x()
			continue
		case opGetUpvalue:
			r[i.a()] = *f.fn.upvalues[i.b()].place
			continue
		case opSetUpvalue:
			if u := f.fn.upvalues[i.b()]; u.slot != watchedSlot || r[i.a()].isNumber() {
				*u.place = r[i.a()]
				continue
			}

		case opGetGlobal:
			if n := l.Globals.hinted(i.c(), *f.constant(i.x())); n != nil {
				r[i.a()] = n.value
				continue
			}
		case opMethod:
			r[i.a()+1] = r[i.b()]
			fallthrough
		case opGetField:
			if v := r[i.b()]; v.isTable() {
				if n := v.table().hinted(i.c(), *f.constant(i.x())); n != nil {
					r[i.a()] = n.value
					continue
				}
			}
			f.pc = pc
			l.getField(r[i.b()], *f.constant(i.x()), f.base+int(i.b()), f)
			goto reload
		case opGetItem:
			if v := r[i.b()]; v.isTable() {
				if items, at := v.table().array, uint(i.x()-1); at < uint(len(items)) && !items[at].IsNil() {
					r[i.a()] = items[at]
					continue
				}
			}
		case opGetIndex:
			if v, key := r[i.b()], &r[i.c()]; v.isTable() && key.isNumber() {
				items, n := v.table().array, int(key.float())
				if at := uint(n - 1); at < uint(len(items)) && float64(n) == key.float() && !items[at].IsNil() {
					r[i.a()] = items[at]
					continue
				}
			}
			f.pc = pc
			l.getIndex(r[i.b()], r[i.c()], f.base, i)
			goto reload
		case opSetField:
			if v := r[i.a()]; v.isTable() && v.table().access == openTable {
				if n := v.table().hinted(i.c(), *f.constant(i.x())); n != nil {
					n.value = r[i.b()]
					continue
				}
			}
			f.pc = pc
			l.setField(r[i.a()], *f.constant(i.x()), r[i.b()], f.base+int(i.a()), f)
			goto reload
		case opNewField:
			if t := r[i.a()].Table(); t.index == nil && len(t.nodes) < cap(t.nodes) && !r[i.b()].IsNil() {
				n := len(t.nodes)
				t.nodes = t.nodes[:n+1]
				t.nodes[n].key, t.nodes[n].value = *f.constant(i.x()), r[i.b()]
				continue
			}
		case opSetIndex:
			if v, key := r[i.a()], &r[i.b()]; v.isTable() && key.isNumber() && !r[i.c()].IsNil() {
				t, n := v.table(), int(key.float())
				if at := uint(n - 1); float64(n) == key.float() && t.access == openTable {
					if at < uint(len(t.array)) && !t.array[at].IsNil() {
						t.array[at] = r[i.c()]
						continue
					}
					if at == uint(len(t.array)) && at < uint(t.size) && t.meta == nil {
						t.array = t.array[:at+1]
						t.array[at] = r[i.c()]
						continue
					}
				}
			}
			f.pc = pc
			l.setIndex(r[i.a()], r[i.b()], r[i.c()], f.base+int(i.a()))
			goto reload

		case opNewTable:
			f.pc = pc
			l.newTableAt(f.base+int(i.a()), i.x(), int(i.b()))
			goto reload

		case opAdd:
			if a, b := &r[i.b()], &r[i.c()]; a.isNumber() && b.isNumber() {
				r[i.a()].setNumber(a.float() + b.float())
				continue
			}
		case opSub:
			if a, b := &r[i.b()], &r[i.c()]; a.isNumber() && b.isNumber() {
				r[i.a()].setNumber(a.float() - b.float())
				continue
			}
		case opMul:
			if a, b := &r[i.b()], &r[i.c()]; a.isNumber() && b.isNumber() {
				r[i.a()].setNumber(a.float() * b.float())
				continue
			}
		case opDiv:
			if a, b := &r[i.b()], &r[i.c()]; a.isNumber() && b.isNumber() {
				r[i.a()].setNumber(a.float() / b.float())
				continue
			}
		case opMod:
			if a, b := &r[i.b()], &r[i.c()]; a.isNumber() && b.isNumber() {
				if rest, ok := quickModulo(a.float(), b.float()); ok {
					r[i.a()].setNumber(rest)
					continue
				}
			}
		case opAddK:
			if a := &r[i.b()]; a.isNumber() {
				r[i.a()].setNumber(a.float() + f.constant(i.x()).float())
				continue
			}
		case opSubK:
			if a := &r[i.b()]; a.isNumber() {
				r[i.a()].setNumber(a.float() - f.constant(i.x()).float())
				continue
			}
		case opMulK:
			if a := &r[i.b()]; a.isNumber() {
				r[i.a()].setNumber(a.float() * f.constant(i.x()).float())
				continue
			}
		case opDivK:
			if a := &r[i.b()]; a.isNumber() {
				r[i.a()].setNumber(a.float() / f.constant(i.x()).float())
				continue
			}
		case opModK:
			if a := &r[i.b()]; a.isNumber() {
				if rest, ok := quickModulo(a.float(), f.constant(i.x()).float()); ok {
					r[i.a()].setNumber(rest)
					continue
				}
			}
		case opKSub:
			if b := &r[i.b()]; b.isNumber() {
				r[i.a()].setNumber(f.constant(i.x()).float() - b.float())
				continue
			}
		case opKDiv:
			if b := &r[i.b()]; b.isNumber() {
				r[i.a()].setNumber(f.constant(i.x()).float() / b.float())
				continue
			}
		case opNegate:
			if a := &r[i.b()]; a.isNumber() {
				r[i.a()].setNumber(-a.float())
				continue
			}
		case opNot:
			r[i.a()] = Bool(!r[i.b()].Truthy())
			continue
		case opLength:
			if v := r[i.b()]; v.isString() {
				r[i.a()].setNumber(float64(v.length()))
				continue
			} else if v.isTable() && v.table().holes == 0 && !v.table().numbered {
				r[i.a()].setNumber(float64(len(v.table().array)))
				continue
			}
		case opConcat:
			f.pc = pc
			l.concat(f.base+int(i.a()), f.base+int(i.b()), f.base+int(i.c()))
			goto reload

		case opJump:
			pc = i.x()
			continue
		case opLoop:
			goto back
		case opEqual:
			if a, b := &r[i.a()], &r[i.b()]; a.isNumber() && b.isNumber() {
				pc = i.after(a.float() == b.float(), pc)
				continue
			} else if a.samePlace(*b) && a.mayEqual(*b) {
				pc = i.after(true, pc)
				continue
			} else if !a.mayEqual(*b) || a.isTable() && a.table().meta == nil {
				pc = i.after(false, pc)
				continue
			}
		case opEqualK:
			if a, b := &r[i.a()], f.constant(int(i.b())); b.isNumber() {
				pc = i.after(a.isNumber() && a.float() == b.float(), pc)
				continue
			} else if !a.isString() || !a.mayEqual(*b) || a.samePlace(*b) {
				pc = i.after(a.samePlace(*b) && a.mayEqual(*b), pc)
				continue
			}
		case opLess:
			if a, b := &r[i.a()], &r[i.b()]; a.isNumber() && b.isNumber() {
				pc = i.after(a.float() < b.float(), pc)
				continue
			}
		case opLessEqual:
			if a, b := &r[i.a()], &r[i.b()]; a.isNumber() && b.isNumber() {
				pc = i.after(a.float() <= b.float(), pc)
				continue
			}
		case opLessK:
			if a := &r[i.a()]; a.isNumber() {
				pc = i.after(a.float() < f.constant(int(i.b())).float(), pc)
				continue
			}
		case opLessEqualK:
			if a := &r[i.a()]; a.isNumber() {
				pc = i.after(a.float() <= f.constant(int(i.b())).float(), pc)
				continue
			}
		case opGreaterK:
			if a := &r[i.a()]; a.isNumber() {
				pc = i.after(a.float() > f.constant(int(i.b())).float(), pc)
				continue
			}
		case opGreaterEqualK:
			if a := &r[i.a()]; a.isNumber() {
				pc = i.after(a.float() >= f.constant(int(i.b())).float(), pc)
				continue
			}
		case opTest:
			pc = i.after(r[i.b()].Truthy(), pc)
			continue
		case opTestCopy:
			if v := r[i.b()]; v.Truthy() == (i.c() != 0) {
				r[i.a()], pc = v, i.x()
			}
			continue

		case opCall:
			f.pc = pc
			slot, depth := f.base+int(i.a()), len(l.frames)
			if i.b() != 0 {
				l.top = slot + int(i.b())
			}
			mode := frameMode{want: int16(i.c()) - 1}
			if !r[i.a()].isFunction() || depth == cap(l.frames) {
				o = l.enter(slot, mode)
				goto resume
			}
			fn := r[i.a()].function()
			p := fn.proto
			if p != nil && (p.vararg || slot+1+int(p.registers) > l.high || l.credit < 0) || l.top >= l.high {
				o = l.enter(slot, mode)
				goto resume
			}
			l.frames = l.frames[:depth+1]
			f = &l.frames[depth]
			f.fn, f.slot, f.base, f.pc, f.held, f.frameMode = fn, slot, slot+1, 0, 0, mode
			if p != nil {
				l.credit -= len(p.words)
				for missing := l.top; missing <= slot+int(p.params); missing++ {
					l.stack[missing] = Nil
				}
				goto reload
			}
			l.base = slot + 1
			n := fn.native(l)
			if f := l.frame(); n == 1 && f.want <= 1 {
				l.stack[f.slot], l.top = l.stack[l.top-1], f.slot+1
				l.frames = l.frames[:len(l.frames)-1]
				goto reload
			}
			o = l.conclude(n)
			goto resume
		case opReturn:
			if n := len(l.open); n > 0 && int(l.open[n-1].slot) >= f.base {
				f.pc = pc - 1
				l.closeFrom(f.base)
				goto reload
			}
			if f.caller <= byGo && (i.b() == 2 && f.want <= 1 || f.want == 0) {
				l.stack[f.slot], l.top = r[i.a()], f.slot+1
				if l.frames = l.frames[:len(l.frames)-1]; f.caller == byGo {
					return finished
				}
				goto reload
			}
			from, n := f.base+int(i.a()), int(i.b())-1
			if n < 0 {
				n = l.top - from
			}
			o = l.leave(from, n)
			goto resume

		case opForStart:
			if r[i.a()].isNumber() && r[i.a()+1].isNumber() && r[i.a()+2].isNumber() {
				r[i.a()].setNumber(r[i.a()].float() - r[i.a()+2].float())
				pc = i.x()
				continue
			}
		case opForLoop:
			limit, step := r[i.a()+1].float(), r[i.a()+2].float()
			n := r[i.a()].float() + step
			if step > 0 && n <= limit || !(step > 0) && limit <= n {
				r[i.a()].setNumber(n)
				r[i.a()+3].setNumber(n)
				goto back
			}
			continue
		case opEachCall:
			if walk := r[i.a()]; i.b() <= 2 && r[i.a()+1].isTable() && (walk.same(walkIpairs) || walk.same(walkPairs)) {
				items, at := r[i.a()+1].table().array, uint(int(r[i.a()+2].float()))
				if at < uint(len(items)) && !items[at].IsNil() {
					r[i.a()+2].setNumber(float64(int(at + 1)))
					r[i.a()+3].setNumber(float64(int(at + 1)))
					r[i.a()+4] = items[at]
					goto back
				}
			}
			f.pc = pc
			o = l.stepEach(f, i)
			goto resume
		case opEachLoop:
			if !r[i.a()+3].IsNil() {
				r[i.a()+2] = r[i.a()+3]
				goto back
			}
			continue
		}
		f.pc = pc
		o = l.perform(f, i)
		goto resume

	back:
		if l.credit -= pc - i.x(); l.credit >= 0 {
			pc = i.x()
			continue
		}
		f.pc = pc
		l.renewAndJump(i.x())
		goto reload
	}
}

// renewAndJump and newTableAt would keep execute's variables alive across a call if they were inlined.
//
//go:noinline
func (l *State) renewAndJump(to int) {
	l.renew()
	l.frame().pc = to
}

// running returns the instruction that f is at.
func (f *frame) running() *word { return &f.fn.proto.words[f.pc-1] }

func (f *frame) constant(x int) *Value { return &f.fn.proto.constants[x] }

//go:noinline
func (l *State) newTableAt(slot, items, fields int) {
	l.stack[slot] = l.NewTable(items, fields).Value()
}

// put sets a register of the running function.
func (l *State) put(register uint8, v Value) { l.stack[l.frame().base+int(register)] = v }

// hinted returns the node at a position, if it has just this key and a value.
func (t *Table) hinted(at uint8, key Value) *node {
	if int(at) < len(t.nodes) {
		if n := &t.nodes[at]; n.key.same(key) && !n.value.IsNil() {
			return n
		}
	}
	return nil
}

// quickModulo is modulo for a quotient that is not negative or huge, without the call that math.Floor may make.
func quickModulo(a, b float64) (rest float64, ok bool) {
	q := a / b
	return a - float64(float64(int64(q))*b), q > 0 && q < 1<<62
}
