package hll

import (
	"math"
	"math/bits"

	"picket/server/internal/value/murmur"
)

// rankBits are the bits of a hash that remain after a register's index.
const rankBits = 64 - indexBits

// observe returns an element's register, and the value that it raises it to.
func observe(element []byte) (index int, rank uint8) {
	hash := murmur64A(element)
	return int(hash % registers), uint8(bits.TrailingZeros64(hash>>indexBits|1<<rankBits) + 1)
}

// murmur64A has the seed that the format fixes.
func murmur64A(data []byte) uint64 { return murmur.Sum64A(data, 0xadc83b19) }

// estimate is the improved raw estimator of Otmar Ertl's "New cardinality
// estimation algorithms for HyperLogLog sketches".
func (all *counters) estimate() int64 {
	const m, alpha = float64(registers), 1 / (2 * math.Ln2)
	var histogram [registerMask + 1]int
	for _, value := range all {
		histogram[value]++
	}
	z := m * tau(1-float64(histogram[rankBits+1])/m)
	for rank := rankBits; rank >= 1; rank-- {
		z = (z + float64(histogram[rank])) / 2
	}
	z += m * sigma(float64(histogram[0])/m)
	if n := math.Round(alpha * m * m / z); n < math.MaxInt64 {
		return int64(n)
	}
	return math.MaxInt64
}

// sigma corrects for registers that are still zero.
func sigma(x float64) float64 {
	if x == 1 {
		return math.Inf(1)
	}
	sum := x
	for weight, before := 1.0, -1.0; sum != before; weight *= 2 {
		x *= x
		before, sum = sum, sum+x*weight
	}
	return sum
}

// tau corrects for registers that are saturated.
func tau(x float64) float64 {
	if x == 0 || x == 1 {
		return 0
	}
	sum := 1 - x
	for weight, before := 0.5, -1.0; sum != before; weight /= 2 {
		x = math.Sqrt(x)
		before, sum = sum, sum-(1-x)*(1-x)*weight
	}
	return sum / 3
}
