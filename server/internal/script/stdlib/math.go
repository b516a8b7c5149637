package stdlib

import (
	"math"

	"picket/server/internal/script/lua"
)

func mathLibrary(l *lua.State) *lua.Table {
	const radiansPerDegree = math.Pi / 180
	random := newRand48()
	library := l.NewLibrary(map[string]lua.Func{
		"abs":        unary(math.Abs),
		"acos":       unary(math.Acos),
		"asin":       unary(math.Asin),
		"atan":       unary(math.Atan),
		"atan2":      binary(math.Atan2),
		"ceil":       func(l *lua.State) int { return l.Return(lua.Number(math.Ceil(l.CheckNumber(1)))) },
		"cos":        unary(signedLikeC(math.Cos)),
		"cosh":       unary(math.Cosh),
		"deg":        unary(func(x float64) float64 { return x / radiansPerDegree }),
		"exp":        unary(lua.Exp),
		"floor":      func(l *lua.State) int { return l.Return(lua.Number(math.Floor(l.CheckNumber(1)))) },
		"fmod":       binary(fmod),
		"frexp":      mathFrexp,
		"ldexp":      binary(ldexp),
		"log":        unary(signedLikeC(lua.Log)),
		"log10":      unary(lua.Log10),
		"max":        extreme(func(a, b float64) bool { return a > b }),
		"min":        extreme(func(a, b float64) bool { return a < b }),
		"mod":        binary(fmod),
		"modf":       mathModf,
		"pow":        binary(lua.Pow),
		"rad":        unary(func(x float64) float64 { return x * radiansPerDegree }),
		"random":     random.random,
		"randomseed": func(l *lua.State) int { random.seed(uint32(l.CheckInt(1))); return 0 },
		"sin":        unary(signedLikeC(math.Sin)),
		"sinh":       unary(math.Sinh),
		"sqrt":       unary(math.Sqrt),
		"tan":        unary(signedLikeC(math.Tan)),
		"tanh":       unary(math.Tanh),
	})
	l.SetField(library, "huge", lua.Number(math.Inf(1)))
	l.SetField(library, "pi", lua.Number(math.Pi))
	return library
}

func unary(f func(float64) float64) lua.Func {
	return func(l *lua.State) int { return l.Return(lua.Number(f(l.CheckNumber(1)))) }
}

func binary(f func(a, b float64) float64) lua.Func {
	return func(l *lua.State) int {
		b := l.CheckNumber(2) // Lua blames this one first
		return l.Return(lua.Number(f(l.CheckNumber(1), b)))
	}
}

func ldexp(x, exponent float64) float64 { return math.Ldexp(x, int(int32(lua.Truncate(exponent)))) }

func extreme(beats func(a, b float64) bool) lua.Func {
	return func(l *lua.State) int {
		best := l.CheckNumber(1)
		for i := 2; i <= l.Top(); i++ {
			if f := l.CheckNumber(i); beats(f, best) {
				best = f
			}
		}
		return l.Return(lua.Number(best))
	}
}

// signedLikeC gives f the NaN that C has outside a function's domain.
func signedLikeC(f func(float64) float64) func(float64) float64 {
	return func(x float64) float64 {
		if math.IsNaN(x) {
			return x
		}
		if y := f(x); !math.IsNaN(y) {
			return y
		}
		return lua.Invalid()
	}
}

// fmod divides whole numbers as integers, which is many times faster than math.Mod.
func fmod(a, b float64) float64 {
	if x, y := lua.Truncate(a), lua.Truncate(b); float64(x) == a && float64(y) == b && y != 0 {
		return math.Copysign(float64(x%y), a)
	}
	if b == 0 || math.IsInf(a, 0) {
		return lua.Invalid()
	}
	return math.Mod(a, b)
}

func mathFrexp(l *lua.State) int {
	fraction, exponent := math.Frexp(l.CheckNumber(1))
	return l.ReturnAll(lua.Number(fraction), lua.Int(exponent))
}

func mathModf(l *lua.State) int {
	whole, fraction := math.Modf(l.CheckNumber(1))
	if math.IsInf(whole, 0) {
		fraction = math.Copysign(0, whole)
	}
	return l.ReturnAll(lua.Number(whole), lua.Number(fraction))
}

func (r *rand48) random(l *lua.State) int {
	fraction := float64(r.next()%math.MaxInt32) / math.MaxInt32
	low, high := 1, 0
	switch l.Top() {
	case 0:
		return l.Return(lua.Number(fraction))
	case 1:
		high = l.CheckInt(1)
	case 2:
		low, high = l.CheckInt(1), l.CheckInt(2)
	default:
		l.Raise("wrong number of arguments")
	}
	if low > high {
		l.ArgError(l.Top(), "interval is empty")
	}
	return l.Return(lua.Number(math.Floor(fraction*float64(high-low+1)) + float64(low)))
}

// rand48 is POSIX's lrand48, so that a seed gives the numbers that it gives in Redis.
type rand48 uint64

func newRand48() rand48 { return 0x1234ABCD330E }

func (r *rand48) seed(n uint32) { *r = rand48(n)<<16 | 0x330E }

func (r *rand48) next() uint32 {
	*r = (*r*0x5DEECE66D + 0xB) & (1<<48 - 1)
	return uint32(*r >> 17)
}
