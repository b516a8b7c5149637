package lua

import (
	"fmt"
	"math"
	"slices"
)

func (c *compiler) accept(t token) bool {
	if c.token != t {
		return false
	}
	c.next()
	return true
}

func (c *compiler) check(t token) {
	if c.token != t {
		c.failHere("'" + t.String() + "' expected")
	}
}

func (c *compiler) expect(t token) {
	c.check(t)
	c.next()
}

// expectClosing takes the token that closes one from a line.
func (c *compiler) expectClosing(closing, opening token, line int) {
	if c.token != closing && line != c.line {
		c.failHere(fmt.Sprintf("'%s' expected (to close '%s' at line %d)", closing, opening, line))
	}
	c.expect(closing)
}

func (c *compiler) name() string {
	c.check(tokenName)
	name := c.text
	c.next()
	return name
}

func (c *compiler) expression(e *operand) { c.above(0, e) }

const unaryPrecedence = 7

// precedence is 0 for a token that is no binary operator. op is set for the arithmetic ones.
func (t token) precedence() (level int, op opcode) {
	switch t {
	case tokenOr:
		return 1, 0
	case tokenAnd:
		return 2, 0
	case '<', '>', tokenLessEqual, tokenGreaterEqual, tokenEqual, tokenNotEqual:
		return 3, 0
	case tokenConcat:
		return 4, 0
	case '+':
		return 5, opAdd
	case '-':
		return 5, opSub
	case '*':
		return 6, opMul
	case '/':
		return 6, opDiv
	case '%':
		return 6, opMod
	case '^':
		return 8, opPow
	}
	return 0, 0
}

// above compiles an expression whose operators all have a precedence above floor.
func (c *compiler) above(floor int, e *operand) {
	c.descend()
	switch operator := c.token; operator {
	case tokenNot, '-', '#':
		c.next()
		switch c.above(unaryPrecedence, e); operator {
		case tokenNot:
			c.applyNot(e)
		case '-':
			c.applyUnary(opNegate, e)
		default:
			c.applyUnary(opLength, e)
		}
	default:
		c.simple(e)
	}
	for level, _ := c.token.precedence(); level > floor; level, _ = c.token.precedence() {
		c.binary(e)
	}
	c.level--
}

// binary compiles the current operator and its right side. e is the left side, and then the result.
func (c *compiler) binary(e *operand) {
	operator := c.token
	level, op := operator.precedence()
	c.next()
	var right operand
	switch {
	case operator == tokenAnd || operator == tokenOr:
		when := 0
		if operator == tokenOr {
			when = 1
		}
		c.exitIf(e, when)
		c.above(level, &right)
		c.read(&right)
		right.exits[when] = c.merge(e.exits[when], right.exits[when])
		*e = right
	case operator == tokenConcat:
		c.concatenation(e, level)
	case op == 0:
		if !e.isJust() {
			c.register(e)
		}
		c.above(level, &right)
		c.applyComparison(operator, e, &right)
	default:
		if !e.isJustNumber() {
			c.register(e)
		}
		if op == opPow { // it binds to the right
			level--
		}
		c.above(level, &right)
		c.applyArithmetic(op, e, &right)
	}
}

// concatenation compiles a whole chain into one instruction. Each link counts as a level, as in Lua.
func (c *compiler) concatenation(e *operand, level int) {
	first, outer := c.push(e), c.level
	for more := true; more; c.level++ {
		c.above(level, e)
		more = c.accept(tokenConcat)
		c.push(e)
	}
	*e = operand{kind: isComputed, at: c.emit(opConcat, 0, first, c.free-1, 0)}
	for register := first; register < c.free; register++ {
		c.describe(register)
	}
	c.free, c.level = first, outer
}

func (c *compiler) simple(e *operand) {
	switch c.token {
	case tokenNumber:
		*e = constantOperand(Number(c.number))
	case tokenString:
		*e = constantOperand(shared(c.text))
	case tokenNil:
		*e = constantOperand(Nil)
	case tokenTrue, tokenFalse:
		*e = constantOperand(Bool(c.token == tokenTrue))
	case tokenDots:
		if !c.vararg {
			c.failHere("cannot use '...' outside a vararg function")
		}
		*e, c.usesDots = operand{kind: isDots, at: c.emit(opVararg, 0, 2, 0, 0)}, true
	case '{':
		c.constructor(e)
		return
	case tokenFunction:
		c.next()
		c.function(e, false, c.line)
		return
	default:
		c.suffixed(e)
		return
	}
	c.next()
}

func (c *compiler) variable(e *operand) {
	name := c.name()
	switch kind, index := c.resolve(c.depth-1, name); kind {
	case inLocal:
		*e = operand{kind: kind, at: index, label: label{fromLocal, name}}
	case inUpvalue:
		*e = operand{kind: kind, at: index, label: label{fromUpvalue, name}}
	default:
		*e = operand{kind: kind, key: c.constant(shared(name)), label: label{fromGlobal, name}}
	}
}

// suffixed compiles a name or a parenthesis, and the fields and calls after it.
func (c *compiler) suffixed(e *operand) {
	switch line := c.line; c.token {
	case tokenName:
		c.variable(e)
	case '(':
		c.next()
		c.expression(e)
		c.expectClosing(')', '(', line)
		c.read(e)
	default:
		c.failHere("unexpected symbol")
	}
	for {
		switch c.token {
		case '.':
			c.selector(e)
		case '[':
			c.register(e)
			c.subscript(e)
		case ':':
			c.method(e)
			c.call(e)
		case '(', '{', tokenString:
			c.push(e)
			c.call(e)
		default:
			return
		}
	}
}

// selector compiles a dot, or a colon, and a name.
func (c *compiler) selector(e *operand) {
	c.register(e)
	c.next()
	key := constantOperand(shared(c.name()))
	c.index(e, &key)
}

// subscript compiles [key] for e, which is in a register.
func (c *compiler) subscript(e *operand) {
	var key operand
	c.next()
	if c.expression(&key); key.hasExits() {
		c.register(&key)
	}
	c.read(&key)
	c.expect(']')
	c.index(e, &key)
}

func (c *compiler) method(e *operand) {
	c.next()
	name := c.name()
	object := c.register(e)
	c.release(object)
	callee := c.reserve(2)
	c.emit(opMethod, callee, object, 0, c.constant(shared(name)))
	c.describe(object)
	*e, c.holds[callee] = operand{kind: inTemporary, at: callee}, label{fromMethod, name}
}

// call compiles the arguments for e, which is in the last register but for a method's object.
func (c *compiler) call(e *operand) {
	var last operand
	line := c.line
	switch c.token {
	case '(':
		if line != c.lastLine && !c.lenient {
			c.failHere("ambiguous syntax (function call x new statement)")
		}
		if c.next(); c.token != ')' {
			c.list(&last)
		}
		c.expectClosing(')', '(', line)
	case '{', tokenString:
		c.simple(&last)
	default:
		c.failHere("function arguments expected")
	}
	callee := e.at
	*e = operand{kind: isCalled, at: c.emit(opCall, callee, c.finishList(&last, callee+1), 2, 0)}
	c.setLine(line)
	c.describe(callee)
	c.free, c.holds[callee] = callee+1, label{}
}

// list compiles expressions into the next registers, but leaves the last in e. It returns their number.
func (c *compiler) list(e *operand) (n int) {
	c.expression(e)
	for n = 1; c.accept(','); n++ {
		c.push(e)
		c.expression(e)
	}
	return n
}

// finishList adds the last expression to those from a register on, and returns an instruction's count of them all.
func (c *compiler) finishList(last *operand, first int) int {
	if last.isOpen() {
		c.setResults(last, allResults)
		return 0
	}
	if last.kind != absent {
		c.push(last)
	}
	return c.free - first + 1
}

// itemsPerBatch is how many of a constructor's items wait in registers.
const itemsPerBatch = 50

// tableBuilder is a constructor being compiled.
type tableBuilder struct {
	register int
	// stored is the number of items that are in the table. last is the latest item, if it is not in a register yet.
	items, stored, fields int
	last                  operand
	// names are the constants of the first keys. They are all the keys so far if len(names) == fields.
	names []int
}

func (c *compiler) constructor(e *operand) {
	line, pc := c.line, c.emit(opNewTable, 0, 0, 0, 0)
	*e = operand{kind: isComputed, at: pc}
	var names [scanned]int
	t := tableBuilder{register: c.push(e), names: names[:0]}
	c.next()
	for more := true; more && c.token != '}'; more = c.accept(',') || c.accept(';') {
		if t.last.kind != absent {
			c.push(&t.last)
			if t.last.kind = absent; t.items-t.stored == itemsPerBatch {
				c.storeItems(&t)
			}
		}
		if c.token == '[' || c.token == tokenName && c.peek() == '=' {
			c.keyed(&t)
		} else {
			c.expression(&t.last)
			t.items++
		}
	}
	c.expectClosing('}', '{', line)
	size := t.items
	if t.last.isOpen() {
		size--
	}
	if t.items > t.stored {
		c.storeItems(&t)
	}
	c.code[pc].x, c.code[pc].b = int32(size), uint8(min(t.fields, math.MaxUint8))
}

func (c *compiler) storeItems(t *tableBuilder) {
	c.emit(opSetItems, t.register, c.finishList(&t.last, t.register+1), 0, t.stored)
	c.free, t.stored = t.register+1, t.items
}

func (c *compiler) keyed(t *tableBuilder) {
	free, target := c.free, operand{kind: inTemporary, at: t.register}
	if c.token == '[' {
		c.subscript(&target)
	} else {
		key := constantOperand(shared(c.name()))
		c.index(&target, &key)
	}
	c.expect('=')
	var value operand
	c.expression(&value)
	c.store(&target, &value)
	if n := len(t.names); target.kind == inField && n == t.fields && n < cap(t.names) && !slices.Contains(t.names, target.key) {
		c.code[len(c.code)-1].op, t.names = opNewField, t.names[:n+1]
		t.names[n] = target.key
	}
	c.free, t.fields = free, t.fields+1
}

// function compiles parameters and a body.
func (c *compiler) function(e *operand, isMethod bool, line int) {
	c.begin(line)
	if c.expect('('); isMethod {
		c.declare("self")
	}
	for more := c.token != ')'; more; more = !c.vararg && c.accept(',') {
		switch {
		case c.token == tokenName:
			c.declare(c.name())
		case c.accept(tokenDots):
			c.declare("arg")
			c.vararg = true
		default:
			c.failHere("<name> or '...' expected")
		}
	}
	c.active = len(c.locals)
	if c.params = uint8(c.active); c.vararg {
		c.params--
	}
	c.reserve(c.active)
	c.expect(')')
	c.statements()
	c.expectClosing(tokenEnd, tokenFunction, line)
	p := c.end()
	c.inner = append(c.inner, p)
	*e = operand{kind: isComputed, at: c.emit(opClosure, 0, 0, 0, len(c.inner)-1)}
}
