package lua

// emit adds an instruction, on the line of the last lexeme that was taken, and returns its place.
func (c *compiler) emit(op opcode, a, b, cc, x int) int {
	c.code = append(c.code, instruction{op, uint8(a), uint8(b), uint8(cc), int32(x)})
	c.lines = append(c.lines, int32(c.lastLine))
	return len(c.code) - 1
}

// setLine moves the last instruction to a line.
func (c *compiler) setLine(line int) { c.lines[len(c.lines)-1] = int32(line) }

// describe records what the script calls a register, for the errors of the last instruction.
func (c *compiler) describe(register int) {
	l := c.holds[register]
	if register < c.active {
		l = label{fromLocal, c.locals[register]}
	}
	if pc := len(c.code) - 1; l.origin != unknown {
		c.labels, c.lastLabelled = appendLabel(c.labels, pc-c.lastLabelled, register, l), pc
	}
}

// reserve takes the next n registers, and returns the first.
func (c *compiler) reserve(n int) int {
	c.ensure(n)
	c.free += n
	return c.free - n
}

func (c *compiler) ensure(n int) {
	if c.free+n >= maxRegisters {
		c.failHere("function or expression too complex")
	}
	c.registers = max(c.registers, uint8(c.free+n))
}

// release gives back a register, unless it is a local's. Temporaries are used as a stack.
func (c *compiler) release(register int) {
	if register >= c.active {
		c.free--
	}
}

// jumps is a list of instructions whose target is not known yet. It is the place of the
// first plus one, and each has the rest of the list in x. The zero value is the empty list.
type jumps int

func (c *compiler) emitJump(op opcode, a, b, cc int) jumps { return jumps(c.emit(op, a, b, cc, 0) + 1) }

// merge takes time by the length of more.
func (c *compiler) merge(list, more jumps) jumps {
	if list == 0 || more == 0 {
		return list + more
	}
	last := &c.code[more-1]
	for last.x != 0 {
		last = &c.code[last.x-1]
	}
	last.x = int32(list)
	return more
}

// each visits the instructions of a list. visit may set their targets.
func (c *compiler) each(list jumps, visit func(*instruction)) {
	for list != 0 {
		i := &c.code[list-1]
		list = jumps(i.x)
		visit(i)
	}
}

// dropValue makes a jump carry no value.
func dropValue(i *instruction) {
	if i.op == opTestCopy {
		i.op = opTest
	}
}

// land makes a list go to the next instruction, without values.
func (c *compiler) land(list jumps) {
	c.each(list, func(i *instruction) {
		dropValue(i)
		i.x = int32(len(c.code))
	})
}
