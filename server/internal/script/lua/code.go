package lua

import "encoding/binary"

type opcode uint8

// A, B and C are registers, and K[x] is a constant. A jump's x is where it goes.
// An instruction that reads or writes a field keeps in c the node at which it last found it.
// A test jumps if its outcome is c, as 0 or 1. A count of 0 in b or c means "up to the top"; others are one too high.
const (
	opMove       opcode = iota // A = B
	opConstant                 // A = K[x]
	opNil                      // A to B = nil
	opBool                     // A = b, then jump
	opGetUpvalue               // A = upvalue b
	opSetUpvalue               // upvalue b = A
	opGetGlobal                // A = globals[K[x]]
	opSetGlobal                // globals[K[x]] = A
	opGetField                 // A = B[K[x]], a string
	opGetItem                  // A = B[x]
	opGetIndex                 // A = B[C]
	opMethod                   // A+1 = B; A = B[K[x]]
	opSetField                 // A[K[x]] = B
	opNewField                 // the same, for a key that the new table A does not have
	opSetIndex                 // A[B] = C
	opNewTable                 // A = a table for x items and b fields
	opSetItems                 // A[x+1], ... = the b values after A

	opAdd // A = B + C, and so on
	opSub
	opMul
	opDiv
	opMod
	opPow
	opAddK // A = B + K[x], and so on. If c is 1, the script had them the other way round.
	opSubK
	opMulK
	opDivK
	opModK
	opKSub // A = K[x] - B
	opKDiv
	opNegate // A = -B
	opNot
	opLength
	opConcat // A = B .. ... .. C

	opJump
	opLoop  // jump back
	opEqual // test A == B, and so on
	opLess
	opLessEqual
	opEqualK // test A == K[b]; the others take only a number
	opLessK
	opLessEqualK
	opGreaterK
	opGreaterEqualK
	opTest     // test B
	opTestCopy // test B, and A = B if it jumps

	opCall     // c results = A(b arguments)
	opTailCall // return A(b arguments)
	opReturn   // return b values from A on
	opVararg   // b values from A on = ...
	opClosure  // A = a function of prototype x
	opClose    // close the upvalues from A on

	opForStart  // check the counter A, the limit and the step, and jump to opForLoop
	opForLoop   // step, and jump back with A+3 = A unless it has passed the limit
	opEachStart // choose how to walk, and jump to opEachCall
	opEachCall  // b values from A+3 on = A(A+1, A+2)
	opEachLoop  // jump back with A+2 = A+3 unless that is nil
)

type instruction struct {
	op      opcode
	a, b, c uint8
	x       int32
}

// word is an instruction as the machine keeps it, in one of the processor's registers.
type word uint64

func (i instruction) word() word {
	return word(i.op) | word(i.a)<<8 | word(i.b)<<16 | word(i.c)<<24 | word(i.x)<<32
}

func (w word) op() opcode { return opcode(w) }
func (w word) a() uint8   { return uint8(w >> 8) }
func (w word) b() uint8   { return uint8(w >> 16) }
func (w word) c() uint8   { return uint8(w >> 24) }
func (w word) x() int     { return int(w >> 32) }

// after returns where a test goes on.
func (w word) after(outcome bool, next int) int {
	if outcome == (w.c() != 0) {
		return w.x()
	}
	return next
}

func (w *word) setC(c uint8) { *w = *w&^(0xff<<24) | word(c)<<24 }

// chunk is one compiled source.
type chunk struct {
	name string
	// size is the bytes that all its prototypes take.
	size int
	mark uint32
}

// prototype is a compiled function.
type prototype struct {
	words     []word
	constants []Value
	chunk     *chunk
	registers uint8
	params    uint8
	vararg    bool
	// makesArg is true if the function uses Lua 5.0's table arg in place of "...".
	makesArg bool

	inner    []*prototype
	captures []capture
	lines    []int32
	// labels says what the script calls the registers that an instruction can fail on.
	// Each entry is the distance from the last entry's instruction, the register, the origin, and the name's length and bytes.
	labels []byte
}

// capture says where a new closure finds an upvalue: in a register or an upvalue of its maker.
type capture struct {
	inRegister bool
	index      uint8
}

// origin is where a value came from, for error messages.
type origin uint8

const (
	unknown origin = iota
	fromLocal
	fromUpvalue
	fromGlobal
	fromField
	fromMethod
)

var originNames = [...]string{"", "local", "upvalue", "global", "field", "method"}

type label struct {
	origin origin
	name   string
}

func appendLabel(labels []byte, distance, register int, l label) []byte {
	labels = append(binary.AppendUvarint(labels, uint64(distance)), byte(register), byte(l.origin))
	return append(binary.AppendUvarint(labels, uint64(len(l.name))), l.name...)
}

func (p *prototype) label(pc, register int) label {
	for rest, at := p.labels, 0; len(rest) > 0 && at <= pc; {
		distance, n := binary.Uvarint(rest)
		described, from := int(rest[n]), origin(rest[n+1])
		length, m := binary.Uvarint(rest[n+2:])
		rest = rest[n+2+m:]
		if at += int(distance); at == pc && described == register {
			return label{from, view(rest[:length])}
		}
		rest = rest[length:]
	}
	return label{}
}
