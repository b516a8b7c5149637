package geo

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"

	"picket/internal/testkit"
)

var _ = Describe("an area's cover", func() {
	It("is a few ranges that hold every point inside, at the poles and the date line too", func() {
		rng := rand.New(rand.NewPCG(testkit.Seed(), 0))
		coordinate := func(limit float64) float64 {
			if rng.IntN(3) == 0 {
				return limit * []float64{-1, 1, 0, 0.999, -0.999}[rng.IntN(5)]
			}
			return limit * (2*rng.Float64() - 1)
		}
		length := func() float64 { return math.Pow(10, 8*rng.Float64()) - 1 }
		inside := 0
		for range 3000 {
			a := area{center: point{coordinate(maxLongitude), coordinate(maxLatitude)}, box: rng.IntN(2) == 0, radius: length(), width: length(), height: length()}
			cover := a.cover()
			Expect(len(cover)).To(BeNumerically("<=", 25))
			for range 200 {
				offset := func() float64 { return math.Pow(10, 8.3*rng.Float64()-6) * float64(rng.IntN(3)-1) }
				p := point{math.Remainder(a.center.lon+offset(), 2*maxLongitude), a.center.lat + offset()}
				if !p.valid() {
					continue
				}
				score := float64(p.score())
				if _, in := a.locate(pointOf(score)); !in {
					continue
				}
				inside++
				if !slices.ContainsFunc(cover, func(r scoreRange) bool { return float64(r.from) <= score && score < float64(r.to) }) {
					Fail(fmt.Sprintf("%+v is not covered by %+v", p, a))
				}
			}
		}
		Expect(inside).To(BeNumerically(">", 100_000))
	})

	It("holds a point on the date line, however small it is", func() {
		p := point{lon: maxLongitude}
		a, score := area{center: pointOf(float64(p.score()))}, float64(p.score())
		Expect(a.cover()).To(ContainElement(Satisfy(func(r scoreRange) bool { return float64(r.from) <= score && score < float64(r.to) })))
	})

	It("is the whole map for an endless radius", func() {
		a := area{radius: math.Inf(1)}
		Expect(a.cover()[0].from).To(BeZero())
		Expect(a.cover()[0].to).To(BeNumerically(">=", uint64(1)<<(2*precision)))
	})
})
