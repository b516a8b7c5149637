package extlib

import (
	"math"
	"math/bits"

	"picket/server/internal/script/lua"
)

func bitLibrary(l *lua.State) *lua.Table {
	return l.NewLibrary(map[string]lua.Func{
		"tobit":   bitMap(func(x uint32) uint32 { return x }),
		"bnot":    bitMap(func(x uint32) uint32 { return ^x }),
		"bswap":   bitMap(bits.ReverseBytes32),
		"band":    bitFold(func(a, b uint32) uint32 { return a & b }),
		"bor":     bitFold(func(a, b uint32) uint32 { return a | b }),
		"bxor":    bitFold(func(a, b uint32) uint32 { return a ^ b }),
		"lshift":  bitShift(func(x uint32, n int) uint32 { return x << n }),
		"rshift":  bitShift(func(x uint32, n int) uint32 { return x >> n }),
		"arshift": bitShift(func(x uint32, n int) uint32 { return uint32(int32(x) >> n) }),
		"rol":     bitShift(bits.RotateLeft32),
		"ror":     bitShift(func(x uint32, n int) uint32 { return bits.RotateLeft32(x, -n) }),
		"tohex":   bitToHex,
	})
}

// checkBits rounds argument n to an integer, modulo 2^32. Adding 2^52 + 2^51
// leaves just that in the low bits of the sum.
func checkBits(l *lua.State, n int) uint32 {
	return uint32(math.Float64bits(l.CheckNumber(n) + (1<<52 + 1<<51)))
}

func returnBits(l *lua.State, x uint32) int { return l.Return(lua.Number(float64(int32(x)))) }

func bitMap(f func(uint32) uint32) lua.Func {
	return func(l *lua.State) int { return returnBits(l, f(checkBits(l, 1))) }
}

func bitFold(f func(a, b uint32) uint32) lua.Func {
	return func(l *lua.State) int {
		x := checkBits(l, 1)
		for i := 2; i <= l.Top(); i++ {
			x = f(x, checkBits(l, i))
		}
		return returnBits(l, x)
	}
}

func bitShift(f func(uint32, int) uint32) lua.Func {
	return func(l *lua.State) int { return returnBits(l, f(checkBits(l, 1), int(checkBits(l, 2)%32))) }
}

const hexDigits = "0123456789abcdef"

func bitToHex(l *lua.State) int {
	const allDigits = 8
	x, digits, alphabet := checkBits(l, 1), allDigits, hexDigits
	if l.Top() > 1 {
		digits = int(int32(checkBits(l, 2)))
	}
	if digits < 0 {
		digits, alphabet = -digits, "0123456789ABCDEF"
	}
	return l.Return(l.Fill(min(digits, allDigits), func(b []byte) {
		for i := range b {
			b[len(b)-1-i] = alphabet[x>>(4*i)&0xf]
		}
	}))
}
