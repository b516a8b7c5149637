package lua

import (
	"math"
	"strconv"
)

// C's powers and logarithms are nearly always the closest number to the truth, and Go's are often
// one or two away: 27^(1/3) would be below 3. So these work in about twice the precision.

// wide is the number high + low, where low is too small to change high.
type wide struct{ high, low float64 }

var (
	ln2    = wide{math.Ln2, 2.3190468138462996e-17}
	log10E = wide{math.Log10E, 1.098319650216765e-17}
)

func normal(high, low float64) wide {
	sum := high + low
	return wide{sum, low - (sum - high)}
}

func (a wide) plus(b wide) wide {
	sum := a.high + b.high
	taken := sum - a.high
	return normal(sum, (a.high-(sum-taken))+(b.high-taken)+a.low+b.low)
}

func (a wide) times(b wide) wide {
	product := float64(a.high * b.high)
	return normal(product, math.FMA(a.high, b.high, -product)+(a.high*b.low+a.low*b.high))
}

func (a wide) over(b wide) wide {
	q := a.high / b.high
	return normal(q, (math.FMA(-q, b.high, a.high)+a.low-q*b.low)/b.high)
}

// ordinary is true for a positive number whose low part cannot underflow or overflow.
func ordinary(x float64) bool { return x > 0x1p-960 && x < 0x1p960 }

// wideLog sums the series 2(s + s³/3 + s⁵/5 + …) for s = (m-1)/(m+1), where x is m times a power of two.
func wideLog(x float64) wide {
	m, exponent := math.Frexp(x)
	if m < math.Sqrt2/2 {
		m, exponent = 2*m, exponent-1
	}
	s := wide{high: m - 1}.over(wide{high: m}.plus(wide{high: 1}))
	square, tail := s.high*s.high, 0.0
	for _, inverse := range [...]float64{1. / 27, 1. / 25, 1. / 23, 1. / 21, 1. / 19, 1. / 17, 1. / 15, 1. / 13, 1. / 11, 1. / 9, 1. / 7, 1. / 5, 1. / 3} {
		tail = (tail + inverse) * square
	}
	half := s.plus(wide{high: s.high * tail})
	return ln2.times(wide{high: float64(exponent)}).plus(wide{2 * half.high, 2 * half.low})
}

// refined corrects a guess at the number whose logarithm is given.
func refined(guess float64, logarithm wide) float64 {
	actual := wideLog(guess)
	return guess + guess*logarithm.plus(wide{-actual.high, -actual.low}).high
}

// Log is the natural logarithm.
func Log(x float64) float64 {
	if !ordinary(x) {
		return math.Log(x)
	}
	return wideLog(x).high
}

// Log10 is the decimal logarithm.
func Log10(x float64) float64 {
	if !ordinary(x) {
		return math.Log10(x)
	}
	return wideLog(x).times(log10E).high
}

// Exp is e^x.
func Exp(x float64) float64 {
	guess := math.Exp(x)
	if !ordinary(guess) {
		return guess
	}
	return refined(guess, wide{high: x})
}

// Pow is Lua's ^.
func Pow(x, y float64) float64 {
	const mostMultiplied = 1 << 20
	switch whole := y == math.Trunc(y); {
	case y == 2:
		return x * x
	case whole && math.Abs(y) <= mostMultiplied:
		return wholePower(x, int(y))
	case !whole && x < 0 && !math.IsInf(x, 0) && !math.IsNaN(y):
		return Invalid()
	}
	guess := math.Pow(x, y)
	if y == 0.5 || x == 1 || !ordinary(x) || !ordinary(guess) {
		return guess
	}
	return refined(guess, wideLog(x).times(wide{high: y}))
}

func wholePower(x float64, y int) float64 {
	result, square := wide{high: 1}, wide{high: x}
	for n := max(y, -y); n > 0; n >>= 1 {
		if n&1 != 0 {
			result = result.times(square)
		}
		square = square.times(square)
	}
	switch {
	case ordinary(math.Abs(result.high)) && y >= 0:
		return result.high
	case ordinary(math.Abs(result.high)):
		return wide{high: 1}.over(result).high
	case x == 10:
		f, _ := strconv.ParseFloat("1e"+strconv.Itoa(y), 64)
		return f
	}
	return math.Pow(x, float64(y))
}

var zero float64

// Invalid returns the NaN that the processor makes, whose sign shows when it is printed.
func Invalid() float64 { return zero / zero }
