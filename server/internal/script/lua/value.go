package lua

import (
	"fmt"
	"hash/maphash"
	"math"
	"math/bits"
	"unsafe"
)

// Kind is a value's type.
type Kind uint8

// The kinds. All but KindNumber fit in a value's kindMask.
const (
	KindNil Kind = iota
	KindBoolean
	KindUserdata
	KindString
	KindTable
	KindFunction
	KindThread
	KindNumber
)

var kindNames = [...]string{"nil", "boolean", "userdata", "string", "table", "function", "thread", "number"}

func (k Kind) String() string { return kindNames[k] }

// Value is any Lua value, in two words. The zero Value is nil.
//
// This file holds all of the package's unsafe code. With an interface in place of the pointer,
// a value takes three words and each new string an allocation. A pointer is converted
// only to the type that it came from, and only after a check of both words.
type Value struct {
	_ [0]func() // equal strings may differ in both words, so == is ruled out
	// p is the object, a string's bytes, or the address of one of the tags. It is nil for nil alone.
	p unsafe.Pointer
	// n is a number's bits. Otherwise it is the Kind and, for a string,
	// the hash (0 until it is needed) and the length, from the lowest bit up.
	n uint64
}

const (
	kindMask    = 7
	hashMask    = 1<<lengthShift - 1 - kindMask
	lengthShift = 32
	// LongestString is what the length's bits can hold.
	LongestString = 1<<lengthShift - 1
)

var tags struct{ number, no, yes, empty, null, pairs, ipairs byte }

// The values that are not made from a Go value.
var (
	Nil   Value
	False = Value{p: unsafe.Pointer(&tags.no), n: uint64(KindBoolean)}
	True  = Value{p: unsafe.Pointer(&tags.yes), n: uint64(KindBoolean)}
	// Null is the only userdata, a null pointer.
	Null = Value{p: unsafe.Pointer(&tags.null), n: uint64(KindUserdata)}

	// These replace a generic for's hidden iterator when the machine does the walk itself.
	walkPairs  = Value{p: unsafe.Pointer(&tags.pairs), n: uint64(KindUserdata)}
	walkIpairs = Value{p: unsafe.Pointer(&tags.ipairs), n: uint64(KindUserdata)}
)

// Number returns f as a value.
func Number(f float64) Value { return Value{p: unsafe.Pointer(&tags.number), n: math.Float64bits(f)} }

// Int returns n as a number.
func Int(n int) Value { return Number(float64(n)) }

// Bool returns True or False.
func Bool(b bool) Value {
	if b {
		return True
	}
	return False
}

// Constant returns a string that is part of the program, without copying or counting it.
func Constant(s string) Value { return shared(s).hashed() }

// shared returns a string that uses s's bytes.
func shared(s string) Value {
	if s == "" {
		return Value{p: unsafe.Pointer(&tags.empty), n: uint64(KindString)}
	}
	return Value{p: unsafe.Pointer(unsafe.StringData(s)), n: uint64(len(s))<<lengthShift | uint64(KindString)}
}

// frozen returns a string that uses b's bytes, which must never change again.
func frozen(b []byte) Value { return shared(view(b)) }

// view is b as a string, for as long as b does not change.
func view(b []byte) string { return unsafe.String(unsafe.SliceData(b), len(b)) }

// Value returns t as a value.
func (t *Table) Value() Value { return Value{p: unsafe.Pointer(t), n: uint64(KindTable)} }

// Value returns f as a value.
func (f *Function) Value() Value { return Value{p: unsafe.Pointer(f), n: uint64(KindFunction)} }

// Value returns t as a value.
func (t *Thread) Value() Value { return Value{p: unsafe.Pointer(t), n: uint64(KindThread)} }

// Kind returns v's type.
func (v Value) Kind() Kind {
	if v.isNumber() {
		return KindNumber
	}
	return Kind(v.n & kindMask)
}

// IsNil reports whether v is nil.
func (v Value) IsNil() bool { return v.p == nil }

// Truthy reports whether v is neither nil nor false.
func (v Value) Truthy() bool { return v.p != nil && v.p != unsafe.Pointer(&tags.no) }

func (v Value) isNumber() bool   { return v.p == unsafe.Pointer(&tags.number) }
func (v Value) isString() bool   { return v.n&kindMask == uint64(KindString) && !v.isNumber() }
func (v Value) isTable() bool    { return v.n == uint64(KindTable) && !v.isNumber() }
func (v Value) isFunction() bool { return v.n == uint64(KindFunction) && !v.isNumber() }

// These take v's kind for granted.

func (v Value) number() float64     { return math.Float64frombits(v.n) }
func (v Value) length() int         { return int(v.n >> lengthShift) }
func (v Value) text() string        { return unsafe.String((*byte)(v.p), v.length()) }
func (v Value) table() *Table       { return (*Table)(v.p) }
func (v Value) function() *Function { return (*Function)(v.p) }
func (v Value) address() uintptr    { return uintptr(v.p) }

// float is number, loaded straight into a floating-point register.
func (v *Value) float() float64 { return *(*float64)(unsafe.Pointer(&v.n)) }

// setNumber spares the collector's write barrier where v is a number already.
func (v *Value) setNumber(f float64) {
	if v.n = math.Float64bits(f); v.p != unsafe.Pointer(&tags.number) {
		v.p = unsafe.Pointer(&tags.number)
	}
}

// Number returns v if it is a number.
func (v Value) Number() (f float64, ok bool) { return v.number(), v.isNumber() }

// Text returns v if it is a string.
func (v Value) Text() (s string, ok bool) {
	if v.isString() {
		return v.text(), true
	}
	return "", false
}

// Table returns v if it is a table, and otherwise nil.
func (v Value) Table() *Table {
	if v.isTable() {
		return v.table()
	}
	return nil
}

// Function returns v if it is a function, and otherwise nil.
func (v Value) Function() *Function {
	if v.isFunction() {
		return v.function()
	}
	return nil
}

// Thread returns v if it is a coroutine, and otherwise nil.
func (v Value) Thread() *Thread {
	if v.Kind() == KindThread {
		return (*Thread)(v.p)
	}
	return nil
}

// same reports whether both words are equal. That implies equality, but for NaN.
func (v Value) same(w Value) bool { return v.n == w.n && v.p == w.p }

func (v Value) samePlace(w Value) bool { return v.p == w.p }

// sameKey compares two table keys, whose hashes are always there.
func (v Value) sameKey(w Value) bool {
	return v.n == w.n && (v.p == w.p || v.isString() && !w.isNumber() && v.text() == w.text())
}

// mayEqual is false if v and w, which are not both numbers, differ in kind or length.
func (v Value) mayEqual(w Value) bool { return (v.n^w.n)&^hashMask == 0 }

// RawEqual is == without metamethods.
func (v Value) RawEqual(w Value) bool {
	switch {
	case v.isNumber():
		return w.isNumber() && v.number() == w.number()
	case v.isString():
		return w.isString() && v.text() == w.text()
	}
	return v.p == w.p
}

// The seeds keep a script's input from choosing keys that collide. No order depends on them.
var (
	stringSeed = maphash.MakeSeed()
	wordSeed   = maphash.String(stringSeed, "")
)

// hashed returns the string v with its hash.
func (v Value) hashed() Value {
	if v.n&hashMask == 0 {
		v.n |= maphash.String(stringSeed, v.text())&hashMask | 1<<(lengthShift-1)
	}
	return v
}

// withHashOf returns the string v with the hash of an equal one.
func (v Value) withHashOf(w Value) Value {
	v.n |= w.n & hashMask
	return v
}

// hash is a table key's.
func (v Value) hash() uint32 {
	word := uint64(v.address())
	if v.isNumber() {
		word = v.n
	} else if v.isString() {
		return uint32(v.n) / (kindMask + 1)
	}
	const odd = 0x9e3779b97f4a7c15
	high, low := bits.Mul64(word^wordSeed, odd)
	high, low = bits.Mul64(high^low, odd)
	return uint32(high ^ low)
}

// String is tostring without metamethods.
func (v Value) String() string {
	switch kind := v.Kind(); kind {
	case KindNil:
		return "nil"
	case KindBoolean:
		if v.Truthy() {
			return "true"
		}
		return "false"
	case KindUserdata:
		return "userdata: (nil)"
	case KindString:
		return v.text()
	case KindNumber:
		return string(AppendNumber(nil, v.number()))
	default:
		return fmt.Sprintf("%s: %#x", kind, v.address())
	}
}

// follows reports whether part lies just after t, as the room of a tableWith does.
func follows[T any](t *Table, part *T) bool {
	return uintptr(unsafe.Pointer(part)) == uintptr(unsafe.Pointer(t))+unsafe.Sizeof(*t)
}

// What the objects take, in bytes.
const (
	valueSize     = int(unsafe.Sizeof(Value{}))
	nodeSize      = int(unsafe.Sizeof(node{}))
	tableSize     = int(unsafe.Sizeof(Table{}))
	functionSize  = int(unsafe.Sizeof(Function{}))
	upvalueSize   = int(unsafe.Sizeof(upvalue{}))
	threadSize    = int(unsafe.Sizeof(Thread{}))
	frameSize     = int(unsafe.Sizeof(frame{}))
	prototypeSize = int(unsafe.Sizeof(prototype{}))
	wordSize      = int(unsafe.Sizeof(word(0)))
	indexSize     = int(unsafe.Sizeof(index{}))
	chunkSize     = int(unsafe.Sizeof(chunk{}))
	pointerSize   = int(unsafe.Sizeof(uintptr(0)))
)
