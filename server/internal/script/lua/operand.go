package lua

import "math"

// operand is an expression whose last step is put off until its use is known.
type operand struct {
	kind operandKind
	// at is a register, an upvalue or an instruction, and key a register or a constant's place, by kind.
	at, key int
	value   Value
	label   label
	// exits are the jumps that leave the expression early: exits[1] when it is true, and exits[0] when it is not.
	// An opTestCopy carries the value that it tested. Any other stands for true or false.
	exits [2]jumps
}

type operandKind uint8

const (
	absent      operandKind = iota // the end of an empty list
	isConstant                     // value
	inTemporary                    // register at, which is not a variable
	isComputed                     // the result of instruction at, whose A is not set yet
	isTested                       // whether the test at jumps
	isCalled                       // the results of the call at
	isDots                         // the results of the opVararg at

	// The rest can be assigned to.
	inLocal   // register at
	inUpvalue // upvalue at
	inGlobal  // constant key
	inField   // register at, by the string constant key
	inItem    // register at, by the integer key
	inIndex   // register at, by register key
)

func constantOperand(v Value) operand { return operand{kind: isConstant, value: v} }

func (e *operand) hasExits() bool     { return e.exits != [2]jumps{} }
func (e *operand) isOpen() bool       { return e.kind == isCalled || e.kind == isDots }
func (e *operand) isJust() bool       { return e.kind == isConstant && !e.hasExits() }
func (e *operand) isJustNumber() bool { return e.isJust() && e.value.isNumber() }

func (e *operand) computedBy(pc int) { e.kind, e.at = isComputed, pc }

// read emits the instruction that reads a variable, and cuts an open list to one value.
func (c *compiler) read(e *operand) {
	table := e.at
	switch e.kind {
	case inLocal:
		e.kind = inTemporary
	case inUpvalue:
		e.computedBy(c.emit(opGetUpvalue, 0, e.at, 0, 0))
	case inGlobal:
		e.computedBy(c.emit(opGetGlobal, 0, 0, 0, e.key))
	case inField, inItem, inIndex:
		switch e.kind {
		case inField:
			e.computedBy(c.emit(opGetField, 0, table, 0, e.key))
		case inItem:
			e.computedBy(c.emit(opGetItem, 0, table, 0, e.key))
		default:
			e.computedBy(c.emit(opGetIndex, 0, table, e.key, 0))
			c.release(e.key)
		}
		c.describe(table)
		c.release(table)
	case isCalled:
		e.kind, e.at = inTemporary, int(c.code[e.at].a)
	case isDots:
		e.kind = isComputed
	}
}

// setResults makes an open list give n values, or allResults, from the next register on. That one is then taken.
func (c *compiler) setResults(e *operand, n int) {
	if i := &c.code[e.at]; e.kind == isCalled {
		i.c = uint8(n + 1)
	} else {
		i.a, i.b = uint8(c.reserve(1)), uint8(n+1)
	}
}

func (c *compiler) releaseOperand(e *operand) {
	if e.kind == inTemporary {
		c.release(e.at)
	}
}

// settle puts in a register the value that an operand has if it takes none of its exits. It must have been read.
func (c *compiler) settle(e *operand, register int) {
	switch e.kind {
	case isConstant:
		if e.value.IsNil() {
			c.emit(opNil, register, register, 0, 0)
		} else {
			c.emit(opConstant, register, 0, 0, c.constant(e.value))
		}
	case isComputed:
		c.code[e.at].a = uint8(register)
	case inTemporary:
		if e.at != register {
			c.emit(opMove, register, e.at, 0, 0)
		}
	}
	e.kind, e.at = inTemporary, register
}

// place puts an operand's value in a register, whichever way it ends.
func (c *compiler) place(e *operand, register int) {
	c.read(e)
	tested := e.kind == isTested
	if tested {
		e.exits[1] = c.merge(e.exits[1], jumps(e.at+1))
	}
	if c.settle(e, register); e.hasExits() {
		c.gather(e, register, tested)
	}
	c.holds[register] = e.label
}

// gather ends the exits of an operand. Those that carry no value go to instructions that load one.
func (c *compiler) gather(e *operand, register int, tested bool) {
	bare := false
	for _, list := range e.exits {
		c.each(list, func(i *instruction) { bare = bare || i.op != opTestCopy })
	}
	loads, end := len(c.code), len(c.code)
	if bare {
		if !tested {
			loads++
			c.emit(opJump, 0, 0, 0, loads+2)
		}
		end = loads + 2
		c.emit(opBool, register, 0, 0, end)
		c.emit(opBool, register, 1, 0, end)
	}
	for truth, list := range e.exits {
		c.each(list, func(i *instruction) {
			if i.x = int32(loads + truth); i.op == opTestCopy {
				i.a, i.x = uint8(register), int32(end)
			}
		})
	}
	e.exits, e.label = [2]jumps{}, label{}
}

// push puts an operand in the next register.
func (c *compiler) push(e *operand) int {
	c.read(e)
	c.releaseOperand(e)
	c.place(e, c.reserve(1))
	return e.at
}

// register returns a register that has the operand's value: its own, if it is a local.
func (c *compiler) register(e *operand) int {
	if c.read(e); e.kind == inTemporary && !e.hasExits() {
		return e.at
	}
	return c.push(e)
}

// settled is register for the value that an operand has if it takes no exit. The register is released at once.
func (c *compiler) settled(e *operand) int {
	if e.kind != inTemporary {
		c.settle(e, c.reserve(1))
	}
	c.release(e.at)
	return e.at
}

// exitIf makes an operand jump if its truth is when, as 0 or 1, and go on here otherwise.
func (c *compiler) exitIf(e *operand, when int) {
	var exit jumps
	switch c.read(e); {
	case e.kind == isConstant && e.value.Truthy() != (when == 1):
	case e.kind == isTested:
		c.code[e.at].c ^= uint8(1 - when)
		exit = jumps(e.at + 1)
	case e.kind == isComputed && c.code[e.at].op == opNot:
		c.code[e.at] = instruction{op: opTest, b: c.code[e.at].b, c: uint8(1 - when)}
		exit = jumps(e.at + 1)
	default:
		exit = c.emitJump(opTestCopy, 0, c.settled(e), when)
	}
	e.exits[when] = c.merge(e.exits[when], exit)
	c.land(e.exits[1-when])
	e.exits[1-when] = 0
}

// index turns e, which is in a register, into e[key].
func (c *compiler) index(e, key *operand) {
	e.label = label{fromField, "?"}
	if name, ok := key.value.Text(); ok && key.isJust() {
		e.kind, e.key, e.label.name = inField, c.constant(key.value), name
	} else if i, ok := asIndex(key.value.number()); ok && key.isJustNumber() {
		e.kind, e.key = inItem, i
	} else {
		e.kind, e.key = inIndex, c.register(key)
	}
}

// store assigns e to a variable. The variable's registers stay taken.
func (c *compiler) store(variable, e *operand) {
	if variable.kind == inLocal {
		c.read(e)
		c.releaseOperand(e)
		c.place(e, variable.at)
		return
	}
	value := c.register(e)
	switch variable.kind {
	case inUpvalue:
		c.emit(opSetUpvalue, value, variable.at, 0, 0)
	case inGlobal:
		c.emit(opSetGlobal, value, 0, 0, variable.key)
	case inField:
		c.emit(opSetField, variable.at, value, 0, variable.key)
	case inItem:
		key := constantOperand(Int(variable.key))
		c.emit(opSetIndex, variable.at, c.push(&key), value, 0)
		c.release(key.at)
	default:
		c.emit(opSetIndex, variable.at, variable.key, value, 0)
	}
	if variable.kind >= inField {
		c.describe(variable.at)
	}
	c.release(value)
}

func (c *compiler) applyNot(e *operand) {
	switch c.read(e); e.kind {
	case isConstant:
		e.value = Bool(!e.value.Truthy())
	case isTested:
		c.code[e.at].c ^= 1
	default:
		e.computedBy(c.emit(opNot, 0, c.settled(e), 0, 0))
	}
	e.exits[0], e.exits[1], e.label = e.exits[1], e.exits[0], label{}
	c.each(e.exits[0], dropValue)
	c.each(e.exits[1], dropValue)
}

func (c *compiler) applyUnary(op opcode, e *operand) {
	if op == opNegate && e.isJustNumber() {
		e.value = Number(-e.value.number())
		return
	}
	register := c.register(e)
	c.release(register)
	*e = operand{kind: isComputed, at: c.emit(op, 0, register, 0, 0)}
	c.describe(register)
}

// applyArithmetic leaves a op b in a. a is in a register, unless it is a number.
func (c *compiler) applyArithmetic(op opcode, a, b *operand) {
	if a.isJustNumber() && b.isJustNumber() {
		if f := calculate(op, a.value.number(), b.value.number()); !math.IsNaN(f) {
			a.value = Number(f)
			return
		}
	}
	withConstant, swapped := op-opAdd+opAddK, 0
	switch {
	case b.isJustNumber() && op != opPow:
	case a.isJustNumber() && op < opMod:
		*a, *b = *b, *a
		withConstant, swapped = [...]opcode{opAddK, opKSub, opMulK, opKDiv}[op-opAdd], 1
	default:
		right, left := c.register(b), c.register(a)
		*a = operand{kind: isComputed, at: c.emit(op, 0, left, right, 0)}
		c.describe(left)
		c.describe(right)
		c.release(left)
		c.release(right)
		return
	}
	register := c.register(a)
	*a = operand{kind: isComputed, at: c.emit(withConstant, 0, register, swapped, c.constant(b.value))}
	c.describe(register)
	c.release(register)
}

// applyComparison leaves the test in a. a is in a register, unless it is a constant.
func (c *compiler) applyComparison(operator token, a, b *operand) {
	isOrder := operator != tokenEqual && operator != tokenNotEqual
	usable := func(e *operand) bool {
		return e.isJust() && (!isOrder || e.value.isNumber()) && c.constant(e.value) <= math.MaxUint8
	}
	reversed, when := operator == '>' || operator == tokenGreaterEqual, 1
	op := opEqual
	switch operator {
	case '<', '>':
		op = opLess
	case tokenLessEqual, tokenGreaterEqual:
		op = opLessEqual
	case tokenNotEqual:
		when = 0
	}
	if !usable(b) && usable(a) {
		*a, *b, reversed = *b, *a, !reversed
	}
	var left, right int
	if usable(b) {
		left, right = c.register(a), c.constant(b.value)
		if op += opEqualK - opEqual; reversed && isOrder {
			op += opGreaterK - opLessK
		}
		c.release(left)
	} else {
		right = c.register(b)
		left = c.register(a)
		c.release(left)
		if c.release(right); reversed && isOrder {
			left, right = right, left
		}
	}
	*a = operand{kind: isTested, at: c.emit(op, left, right, when, 0)}
}
