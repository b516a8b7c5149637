package lua

import (
	"fmt"
	"math"
	"slices"
)

// Lua 5.1's limits, and the wider ones of LoadLenient.
const (
	maxSource                    = 16 << 20
	maxRegisters                 = 250
	maxLocals                    = 200
	maxUpvalues, lenientUpvalues = 60, math.MaxUint8
	maxLevels, lenientLevels     = 200, 2000

	// maxKeptSource is the largest source after which the compiler's buffers are kept.
	maxKeptSource = 64 << 10
)

// compiler turns source into instructions in one pass, without a syntax tree. It is reused, for its buffers.
type compiler struct {
	scanner
	l     *State
	chunk *chunk
	// builder is the innermost of builders[:depth], the functions being compiled.
	*builder
	builders []*builder
	depth    int
	// level is the nesting of blocks and expressions, which bounds the compiler's recursion.
	level int
	// texts gives equal strings of one chunk the same bytes.
	texts Table
	// targets are those of the assignments in progress.
	targets []operand
}

// builder is a function being compiled.
type builder struct {
	prototype
	// code is the prototype's, while it may still change.
	code      []instruction
	firstLine int
	// positions maps each constant to its place. walkPairs stands for nil.
	positions Table
	// The first active of locals are in scope, each in the register of its position. free is the first unused register.
	locals       []string
	active, free int
	// holds says what is in each register above the locals.
	holds        [window]label
	lastLabelled int
	upvalueNames []string
	scopes       []scope
	// usesDots and usesArg say how a vararg function reaches its extra arguments.
	usesDots, usesArg bool
}

// scope is a block.
type scope struct {
	// active is the number of locals outside it.
	active int
	// captured is true once a closure has used one of its locals.
	captured bool
	isLoop   bool
	breaks   jumps
}

// Load compiles source into a function. A name that starts with @ or = is shown without
// that in messages, and any other as a piece of source. An error is a *SyntaxError.
func (l *State) Load(source, name string) (*Function, error) { return l.load(source, name, false) }

// LoadLenient is Load that also accepts empty statements, [[ inside [[ ]], a call's
// arguments on a new line, more upvalues and deeper nesting.
func (l *State) LoadLenient(source, name string) (*Function, error) {
	return l.load(source, name, true)
}

func (l *State) load(source, name string, lenient bool) (fn *Function, err error) {
	if len(source) > maxSource {
		return nil, &SyntaxError{fmt.Sprintf("%s: the source is larger than %d MB", appendChunkName(nil, name, syntaxNameRoom), maxSource>>20)}
	}
	l.forgive() // the compiler keeps its tables, and constants share blocks
	c := l.compiler
	if l.compiler = nil; c == nil {
		c = &compiler{l: l}
	}
	defer func() {
		switch cause := recover().(type) {
		case nil:
		case *SyntaxError:
			err = cause
		default:
			panic(cause)
		}
	}()
	c.scanner = scanner{source: source, chunkName: name, lenient: lenient, line: 1}
	c.chunk = &chunk{name: l.constantText(name).text(), size: takenBy(chunkSize) + len(name)}
	c.level = max(l.nesting, 1)
	c.begin(0)
	c.vararg, c.usesDots = true, true
	c.next()
	c.statements()
	c.check(tokenEOF)
	p := c.end()
	if len(source) <= maxKeptSource && len(c.builders) <= scanned {
		c.texts.empty()
		c.scanner, c.chunk, l.compiler = scanner{}, nil, c
	}
	l.charge(functionSize + p.chunk.size)
	return &Function{proto: p}, nil
}

func (l *State) constantText(s string) Value {
	b := l.allocate(&l.constantBlock, len(s))
	copy(b, s)
	return frozen(b)
}

// empty removes all nodes, and keeps their room unless clearing that would cost too much.
func (t *Table) empty() {
	const mostKept = 128
	if cap(t.nodes) > mostKept {
		*t = Table{}
	}
	clear(t.nodes)
	if t.nodes = t.nodes[:0]; t.index != nil {
		clear(t.index.slots)
	}
}

// begin starts a function.
func (c *compiler) begin(line int) {
	if c.depth == len(c.builders) {
		c.builders = append(c.builders, new(builder))
	}
	b := c.builders[c.depth]
	c.builder, c.depth = b, c.depth+1
	b.prototype = prototype{
		constants: b.constants[:0], inner: b.inner[:0], captures: b.captures[:0], lines: b.lines[:0], labels: b.labels[:0],
		registers: 2,
	}
	b.code = b.code[:0]
	b.firstLine, b.active, b.free, b.lastLabelled, b.usesDots, b.usesArg = line, 0, 0, 0, false, false
	b.locals, b.upvalueNames, b.scopes = b.locals[:0], b.upvalueNames[:0], b.scopes[:0]
}

// end finishes a function, and returns a copy with no room to spare.
func (c *compiler) end() *prototype {
	c.emit(opReturn, 0, 1, 0, 0)
	b, size := c.builder, &c.chunk.size
	p := &prototype{
		words: make([]word, len(b.code)), constants: exactly(b.constants, valueSize, size),
		inner: exactly(b.inner, pointerSize, size), captures: exactly(b.captures, 2, size),
		lines: exactly(b.lines, 4, size), labels: exactly(b.labels, 1, size),
		chunk: c.chunk, registers: b.registers, params: b.params, vararg: b.vararg, makesArg: b.usesArg && !b.usesDots,
	}
	for pc, i := range b.code {
		p.words[pc] = i.word()
	}
	*size += takenBy(prototypeSize) + takenBy(len(b.code)*wordSize)
	b.positions.empty()
	clear(b.constants)
	clear(b.inner)
	if c.depth--; c.depth > 0 {
		c.builder = c.builders[c.depth-1]
	}
	return p
}

// exactly copies items, and adds what the copy takes to total.
func exactly[T any](items []T, itemSize int, total *int) []T {
	if len(items) == 0 {
		return nil
	}
	items = slices.Clone(items)
	*total += cap(items) * itemSize
	return items
}

// constant returns the place of a constant in the function.
func (c *compiler) constant(v Value) int {
	key := asKey(v)
	switch {
	case v.IsNil():
		key = walkPairs
	case v.isNumber():
		key = v // 0 and -0 are two constants
	}
	if at := c.positions.find(key); at >= 0 {
		return at
	}
	if v.isString() {
		if v = c.texts.lookUp(key); v.IsNil() {
			v = eventNamed(key)
		}
		if v.IsNil() {
			v = c.l.constantText(key.text()).withHashOf(key)
			c.chunk.size += v.length()
			c.l.addNode(&c.texts, v, v)
		}
	}
	c.l.addNode(&c.positions, key, True)
	c.constants = append(c.constants, v)
	return len(c.constants) - 1
}

func (c *compiler) failLimit(b *builder, limit int, what string) {
	who := "main function"
	if b.firstLine > 0 {
		who = fmt.Sprint("function at line ", b.firstLine)
	}
	c.fail(fmt.Sprintf("%s has more than %d %s", who, limit, what))
}

// limit chooses between Lua's limit and the lenient one.
func (c *compiler) limit(strict, lenient int) int {
	if c.lenient {
		return lenient
	}
	return strict
}

func (c *compiler) descend() {
	if c.level++; c.level > c.limit(maxLevels, lenientLevels) {
		c.fail("chunk has too many syntax levels")
	}
	c.l.Spend(10)
}

// declare adds a local that is not yet in scope.
func (c *compiler) declare(name string) {
	if len(c.locals) == maxLocals {
		c.failLimit(c.builder, maxLocals, "local variables")
	}
	c.locals = append(c.locals, name)
}

func (c *compiler) openScope(isLoop bool) {
	c.scopes = append(c.scopes, scope{active: c.active, isLoop: isLoop})
}

func (c *compiler) closeScope() {
	s := c.scopes[len(c.scopes)-1]
	c.scopes, c.locals = c.scopes[:len(c.scopes)-1], c.locals[:s.active]
	if c.active, c.free = s.active, s.active; s.captured {
		c.emit(opClose, s.active, 0, 0, 0)
	}
	c.land(s.breaks)
}

// resolve finds a name from within builders[depth], as a local or an upvalue.
func (c *compiler) resolve(depth int, name string) (kind operandKind, index int) {
	b := c.builders[depth]
	for register := b.active - 1; register >= 0; register-- {
		if b.locals[register] == name {
			b.usesArg = b.usesArg || b.vararg && register == int(b.params)
			return inLocal, register
		}
	}
	if index = slices.Index(b.upvalueNames, name); index >= 0 {
		return inUpvalue, index
	}
	if depth == 0 {
		return inGlobal, 0
	}
	if kind, index = c.resolve(depth-1, name); kind == inGlobal {
		return inGlobal, 0
	}
	if kind == inLocal {
		c.builders[depth-1].markCaptured(index)
	}
	if limit := c.limit(maxUpvalues, lenientUpvalues); len(b.captures) == limit {
		c.failLimit(b, limit, "upvalues")
	}
	b.captures = append(b.captures, capture{inRegister: kind == inLocal, index: uint8(index)})
	b.upvalueNames = append(b.upvalueNames, name)
	return inUpvalue, len(b.captures) - 1
}

func (b *builder) markCaptured(register int) {
	for i := len(b.scopes) - 1; i >= 0; i-- {
		if b.scopes[i].active <= register {
			b.scopes[i].captured = true
			return
		}
	}
}
