package lua

import (
	"maps"
	"slices"
)

// Func is a function written in Go. It finds its arguments with Arg, pushes its
// results, and returns their number, or what Fail or Yield returned.
type Func func(l *State) int

// Function is a Lua closure or a Func.
type Function struct {
	proto    *prototype
	native   Func
	upvalues []*upvalue
	mark     uint32
	// permanent is true for a function of the library.
	permanent bool
	// hasRoom means that its allocation has room for fewUpvalues.
	hasRoom bool
	// walk is set for next and for the iterator of ipairs, which a for loop need not call.
	walk walk
}

const fewUpvalues = 4

type walk uint8

const (
	byCalling walk = iota
	byPairs
	byIpairs
)

// upvalue is a variable that closures share. It stays on the stack until its block ends.
type upvalue struct {
	// place is stack[slot] while the upvalue is open, and then own.
	// Until then own is the coroutine, if any, whose stack it keeps alive.
	place *Value
	own   Value
	slot  int32
	mark  uint32
}

// watchedSlot marks a closed upvalue that ends the loan if it is set to anything but a number.
const watchedSlot = -1

// IsLua reports whether f is written in Lua.
func (f *Function) IsLua() bool { return f.proto != nil }

// CodeSize is the bytes that a function from Load takes.
func (f *Function) CodeSize() int { return functionSize + f.proto.chunk.size }

// NewFunction returns fn as a value, for a script. keeps are the values that fn refers to.
func (l *State) NewFunction(fn Func, keeps ...Value) Value {
	f := l.newFunction(len(keeps))
	f.native = fn
	for i, v := range keeps {
		l.charge(upvalueSize)
		u := &upvalue{own: v}
		u.place, f.upvalues[i] = &u.own, u
	}
	return f.Value()
}

// Builtin returns fn as a value that lives as long as its State.
func Builtin(fn Func) Value { return (&Function{native: fn, permanent: true}).Value() }

// NewLibrary returns a table of builtins, in order of name.
func (l *State) NewLibrary(functions map[string]Func) *Table {
	library := l.NewTable(0, len(functions))
	for _, name := range slices.Sorted(maps.Keys(functions)) {
		l.SetField(library, name, Builtin(functions[name]))
	}
	return library
}

func (l *State) newFunction(upvalues int) *Function {
	l.charge(functionSize + upvalues*pointerSize)
	if upvalues == 0 || upvalues > fewUpvalues || l.lending {
		fn := &l.functions.take(l, 1, functionSize)[0]
		if upvalues > 0 {
			fn.upvalues = l.captured.take(l, upvalues, pointerSize)
		}
		return fn
	}
	both := new(struct {
		Function
		room [fewUpvalues]*upvalue
	})
	both.upvalues, both.hasRoom = both.room[:upvalues], true
	return &both.Function
}

// closure makes a function of p within the frame f.
func (l *State) closure(f *frame, p *prototype) Value {
	fn := l.newFunction(len(p.captures))
	fn.proto = p
	for i, c := range p.captures {
		if c.inRegister {
			fn.upvalues[i] = l.openUpvalue(f.base + int(c.index))
		} else {
			fn.upvalues[i] = f.fn.upvalues[c.index]
		}
	}
	return fn.Value()
}

func (l *State) openUpvalue(slot int) *upvalue {
	at := len(l.open)
	for ; at > 0 && int(l.open[at-1].slot) >= slot; at-- {
		if u := l.open[at-1]; int(u.slot) == slot {
			return u
		}
	}
	l.charge(upvalueSize)
	u := &l.upvalues.take(l, 1, upvalueSize)[0]
	if u.place, u.slot = &l.stack[slot], int32(slot); l.thread != nil {
		u.own = l.thread.Value()
	}
	if l.open = append(l.open, u); at < len(l.open)-1 {
		copy(l.open[at+1:], l.open[at:])
		l.open[at] = u
	}
	return u
}

// closeFrom closes the upvalues at and above a slot.
func (s *stacks) closeFrom(slot int) {
	for n := len(s.open) - 1; n >= 0 && int(s.open[n].slot) >= slot; n-- {
		u := s.open[n]
		u.own, u.place = *u.place, &u.own
		s.open[n] = nil
		s.open = s.open[:n]
	}
}
