package lua

func (c *compiler) atBlockEnd() bool {
	switch c.token {
	case tokenElse, tokenElseif, tokenEnd, tokenUntil, tokenEOF:
		return true
	}
	return false
}

func (c *compiler) statements() {
	c.descend()
	for last := false; !last && !c.atBlockEnd(); c.free = c.active {
		if c.lenient && c.accept(';') {
			continue
		}
		last = c.token == tokenReturn || c.token == tokenBreak
		c.statement()
		c.accept(';')
	}
	c.level--
}

func (c *compiler) block() {
	c.openScope(false)
	c.statements()
	c.closeScope()
}

func (c *compiler) statement() {
	switch line := c.line; {
	case c.token == tokenIf:
		c.ifStatement(line)
	case c.accept(tokenLocal):
		c.localStatement()
	case c.accept(tokenReturn):
		c.returnStatement()
	case c.accept(tokenFor):
		c.forStatement(line)
	case c.accept(tokenWhile):
		c.whileStatement(line)
	case c.accept(tokenRepeat):
		c.repeatStatement(line)
	case c.accept(tokenFunction):
		c.functionStatement(line)
	case c.accept(tokenBreak):
		c.breakStatement()
	case c.accept(tokenDo):
		c.block()
		c.expectClosing(tokenEnd, tokenDo, line)
	default:
		var e operand
		if c.suffixed(&e); e.kind == isCalled {
			c.setResults(&e, 0)
		} else {
			c.assignment(&e)
		}
	}
}

// condition compiles an expression, and returns the jumps that it takes if its truth is when.
func (c *compiler) condition(when int) jumps {
	var e operand
	c.expression(&e)
	c.exitIf(&e, when)
	return e.exits[when]
}

func (c *compiler) ifStatement(line int) {
	var done jumps
	for more := true; more; {
		c.next()
		otherwise := c.condition(0)
		c.expect(tokenThen)
		c.block()
		if more = c.token == tokenElseif; more || c.token == tokenElse {
			done = c.merge(done, c.emitJump(opJump, 0, 0, 0))
		}
		c.land(otherwise)
	}
	if c.accept(tokenElse) {
		c.block()
	}
	c.land(done)
	c.expectClosing(tokenEnd, tokenIf, line)
}

func (c *compiler) whileStatement(line int) {
	start := len(c.code)
	done := c.condition(0)
	c.openScope(true)
	c.expect(tokenDo)
	c.block()
	c.emit(opLoop, 0, 0, 0, start)
	c.expectClosing(tokenEnd, tokenWhile, line)
	c.closeScope()
	c.land(done)
}

// repeatStatement keeps the body's locals in scope for the condition, and closes them on both ways out of it.
func (c *compiler) repeatStatement(line int) {
	start := len(c.code)
	c.openScope(true)
	c.openScope(false)
	c.statements()
	c.expectClosing(tokenUntil, tokenRepeat, line)
	done := c.condition(1)
	if body := c.scopes[len(c.scopes)-1]; body.captured {
		c.emit(opClose, body.active, 0, 0, 0)
	}
	c.emit(opLoop, 0, 0, 0, start)
	c.land(done)
	c.closeScope()
	c.closeScope()
}

func (c *compiler) breakStatement() {
	captured := false
	for i := len(c.scopes) - 1; i >= 0; i-- {
		s := &c.scopes[i]
		if captured = captured || s.captured; s.isLoop {
			if captured {
				c.emit(opClose, s.active, 0, 0, 0)
			}
			s.breaks = c.merge(s.breaks, c.emitJump(opJump, 0, 0, 0))
			return
		}
	}
	c.failHere("no loop to break")
}

// hiddenLocals is how many a for loop has before its variables.
const hiddenLocals = 3

func (c *compiler) forStatement(line int) {
	c.openScope(true)
	name := c.name()
	if c.token != '=' && c.token != ',' && c.token != tokenIn {
		c.failHere("'=' or 'in' expected")
	}
	for range hiddenLocals {
		c.declare("(for)")
	}
	if c.declare(name); c.accept('=') {
		c.numericFor(line)
	} else {
		c.genericFor()
	}
	c.expectClosing(tokenEnd, tokenFor, line)
	c.closeScope()
}

func (c *compiler) numericFor(line int) {
	var e operand
	c.expression(&e)
	first := c.push(&e)
	c.expect(',')
	c.expression(&e)
	c.push(&e)
	if e = constantOperand(Number(1)); c.accept(',') {
		c.expression(&e)
	}
	c.push(&e)
	body := c.forBody(opForStart, first, 1)
	c.emit(opForLoop, first, 0, 0, body)
	c.setLine(line)
}

func (c *compiler) genericFor() {
	first, variables := c.free, 1
	for ; c.accept(','); variables++ {
		c.declare(c.name())
	}
	c.expect(tokenIn)
	line := c.line
	var e operand
	c.adjust(hiddenLocals, c.list(&e), &e)
	c.ensure(hiddenLocals) // to call the iterator
	body := c.forBody(opEachStart, first, variables)
	c.emit(opEachCall, first, variables, 0, body)
	c.setLine(line)
	c.emit(opEachLoop, first, 0, 0, body)
}

// forBody returns where the body starts. The loop is entered by a jump to what follows it.
func (c *compiler) forBody(start opcode, first, variables int) int {
	c.active += hiddenLocals
	c.expect(tokenDo)
	entry := c.emitJump(start, first, 0, 0)
	c.openScope(false)
	c.active += variables
	c.reserve(variables)
	c.statements()
	c.closeScope()
	c.land(entry)
	return int(entry)
}

// adjust finishes a list of given expressions, so that just wanted values are in the last registers.
func (c *compiler) adjust(wanted, given int, last *operand) {
	missing := wanted - given
	if last.isOpen() {
		c.setResults(last, max(missing+1, 0))
	} else if last.kind != absent {
		c.push(last)
	}
	if missing <= 0 {
		c.free += missing
		return
	}
	if first := c.reserve(missing); !last.isOpen() {
		c.emit(opNil, first, c.free-1, 0, 0)
	}
}

func (c *compiler) localStatement() {
	var e operand
	if c.accept(tokenFunction) {
		c.declare(c.name())
		c.active++
		register := c.reserve(1)
		c.function(&e, false, c.line)
		c.place(&e, register)
		return
	}
	for more := true; more; more = c.accept(',') {
		c.declare(c.name())
	}
	given := 0
	if c.accept('=') {
		given = c.list(&e)
	}
	c.adjust(len(c.locals)-c.active, given, &e)
	c.active = len(c.locals)
}

func (c *compiler) functionStatement(line int) {
	var target, e operand
	for c.variable(&target); c.token == '.'; {
		c.selector(&target)
	}
	isMethod := c.token == ':'
	if isMethod {
		c.selector(&target)
	}
	c.function(&e, isMethod, line)
	c.store(&target, &e)
	c.setLine(line)
}

func (c *compiler) returnStatement() {
	if c.atBlockEnd() || c.token == ';' {
		c.emit(opReturn, 0, 1, 0, 0)
		return
	}
	var e operand
	first := c.free
	switch n := c.list(&e); {
	case n == 1 && !e.isOpen():
		c.emit(opReturn, c.register(&e), 2, 0, 0)
		return
	case n == 1 && e.kind == isCalled:
		c.code[e.at].op = opTailCall
	}
	c.emit(opReturn, first, c.finishList(&e, first), 0, 0)
}

// assignment evaluates the targets' tables and keys, then the values, and then stores from right to left.
func (c *compiler) assignment(e *operand) {
	outer := len(c.targets)
	for {
		if e.kind < inLocal {
			c.failHere("syntax error")
		}
		if c.targets = append(c.targets, *e); !c.accept(',') {
			break
		}
		if c.suffixed(e); e.kind == inLocal {
			c.keepOldValue(c.targets[outer:], e)
		}
		if room := c.limit(maxLevels, lenientLevels) - c.level; len(c.targets)-outer > room {
			c.failLimit(c.builder, room, "variables in assignment")
		}
	}
	c.expect('=')
	left := len(c.targets) - outer
	if given := c.list(e); given == left {
		left--
		c.store(&c.targets[outer+left], e)
	} else {
		c.adjust(left, given, e)
	}
	for ; left > 0; left-- {
		c.store(&c.targets[outer+left-1], &operand{kind: inTemporary, at: c.free - 1})
	}
	c.targets = c.targets[:outer]
}

// keepOldValue copies a local that is about to be assigned, if an earlier target uses it, as in t[i], i = 1, 2.
func (c *compiler) keepOldValue(earlier []operand, local *operand) {
	used := false
	for i := range earlier {
		t := &earlier[i]
		if t.kind >= inField && t.at == local.at {
			t.at, used = c.free, true
		}
		if t.kind == inIndex && t.key == local.at {
			t.key, used = c.free, true
		}
	}
	if copied := *local; used {
		c.push(&copied)
	}
}
