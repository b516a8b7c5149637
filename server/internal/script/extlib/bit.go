package extlib

import (
	"fmt"
	"math"
	"math/bits"

	lua "github.com/yuin/gopher-lua"

	"picket/server/internal/script/lua51"
)

func bitLibrary(L *lua.LState) *lua.LTable {
	return lua51.NewLibrary(L, map[string]lua.LGFunction{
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
func checkBits(L *lua.LState, n int) uint32 {
	return uint32(math.Float64bits(lua51.CheckNumber(L, n) + (1<<52 + 1<<51)))
}

func returnBits(L *lua.LState, x uint32) int { return lua51.Return(L, lua.LNumber(int32(x))) }

func bitMap(f func(uint32) uint32) lua.LGFunction {
	return func(L *lua.LState) int { return returnBits(L, f(checkBits(L, 1))) }
}

func bitFold(f func(a, b uint32) uint32) lua.LGFunction {
	return func(L *lua.LState) int {
		x := checkBits(L, 1)
		for i := 2; i <= L.GetTop(); i++ {
			x = f(x, checkBits(L, i))
		}
		return returnBits(L, x)
	}
}

func bitShift(f func(uint32, int) uint32) lua.LGFunction {
	return func(L *lua.LState) int { return returnBits(L, f(checkBits(L, 1), int(checkBits(L, 2)%32))) }
}

func bitToHex(L *lua.LState) int {
	const allDigits = 8
	x, digits, format := checkBits(L, 1), allDigits, "%08x"
	if L.GetTop() > 1 {
		digits = int(int32(checkBits(L, 2)))
	}
	if digits < 0 {
		digits, format = -digits, "%08X"
	}
	return lua51.Return(L, lua.LString(fmt.Sprintf(format, x)[allDigits-min(digits, allDigits):]))
}
