package lua51

import (
	"math"

	lua "github.com/yuin/gopher-lua"
)

func (vm *VM) mathLibrary() *lua.LTable {
	const radiansPerDegree = math.Pi / 180
	library := NewLibrary(vm.State(), map[string]lua.LGFunction{
		"abs":        unary(math.Abs),
		"acos":       unary(math.Acos),
		"asin":       unary(math.Asin),
		"atan":       unary(math.Atan),
		"atan2":      binary(math.Atan2),
		"ceil":       unary(math.Ceil),
		"cos":        unary(math.Cos),
		"cosh":       unary(math.Cosh),
		"deg":        unary(func(x float64) float64 { return x / radiansPerDegree }),
		"exp":        unary(math.Exp),
		"floor":      unary(math.Floor),
		"fmod":       binary(math.Mod),
		"frexp":      mathFrexp,
		"ldexp":      func(L *lua.LState) int { return Return(L, lua.LNumber(math.Ldexp(CheckNumber(L, 1), CheckInt(L, 2)))) },
		"log":        unary(math.Log),
		"log10":      unary(log10),
		"max":        extreme(func(a, b float64) bool { return a > b }),
		"min":        extreme(func(a, b float64) bool { return a < b }),
		"mod":        binary(math.Mod),
		"modf":       mathModf,
		"pow":        binary(math.Pow),
		"rad":        unary(func(x float64) float64 { return x * radiansPerDegree }),
		"random":     vm.mathRandom,
		"randomseed": func(L *lua.LState) int { vm.random.seed(uint32(CheckInt(L, 1))); return 0 },
		"sin":        unary(math.Sin),
		"sinh":       unary(math.Sinh),
		"sqrt":       unary(math.Sqrt),
		"tan":        unary(math.Tan),
		"tanh":       unary(math.Tanh),
	})
	library.RawSetString("huge", lua.LNumber(math.Inf(1)))
	library.RawSetString("pi", lua.LNumber(math.Pi))
	return library
}

func unary(f func(float64) float64) lua.LGFunction {
	return func(L *lua.LState) int { return Return(L, lua.LNumber(f(CheckNumber(L, 1)))) }
}

func binary(f func(a, b float64) float64) lua.LGFunction {
	return func(L *lua.LState) int { return Return(L, lua.LNumber(f(CheckNumber(L, 1), CheckNumber(L, 2)))) }
}

func extreme(beats func(a, b float64) bool) lua.LGFunction {
	return func(L *lua.LState) int {
		best := CheckNumber(L, 1)
		for i := 2; i <= L.GetTop(); i++ {
			if f := CheckNumber(L, i); beats(f, best) {
				best = f
			}
		}
		return Return(L, lua.LNumber(best))
	}
}

// log10 is exact for powers of ten, as C's is; Go's gives 2.9999999999999996 for 1000.
func log10(x float64) float64 {
	y := math.Log10(x)
	if whole := math.Round(y); math.Abs(whole) < 300 && math.Pow10(int(whole)) == x {
		return whole
	}
	return y
}

func mathFrexp(L *lua.LState) int {
	fraction, exponent := math.Frexp(CheckNumber(L, 1))
	return Return(L, lua.LNumber(fraction), lua.LNumber(exponent))
}

func mathModf(L *lua.LState) int {
	whole, fraction := math.Modf(CheckNumber(L, 1))
	if math.IsInf(whole, 0) {
		fraction = 0
	}
	return Return(L, lua.LNumber(whole), lua.LNumber(fraction))
}

func (vm *VM) mathRandom(L *lua.LState) int {
	r := float64(vm.random.next()%math.MaxInt32) / math.MaxInt32
	low, high := 1, 0
	switch L.GetTop() {
	case 0:
		return Return(L, lua.LNumber(r))
	case 1:
		high = CheckInt(L, 1)
	case 2:
		low, high = CheckInt(L, 1), CheckInt(L, 2)
	default:
		Raise(L, "wrong number of arguments")
	}
	if low > high {
		ArgError(L, L.GetTop(), "interval is empty")
	}
	return Return(L, lua.LNumber(math.Floor(r*float64(high-low+1))+float64(low)))
}

// rand48 is POSIX's lrand48, so that a seed gives the numbers that it gives in Redis.
type rand48 uint64

func newRand48() rand48 { return 0x1234ABCD330E }

func (r *rand48) seed(n uint32) { *r = rand48(n)<<16 | 0x330E }

func (r *rand48) next() uint32 {
	*r = (*r*0x5DEECE66D + 0xB) & (1<<48 - 1)
	return uint32(*r >> 17)
}
