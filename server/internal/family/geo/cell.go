package geo

import (
	"cmp"
	"math"
	"slices"
)

// A position is stored as a score: each coordinate is cut into 2^precision steps,
// and the bits of the two step numbers alternate, longitude first.
const (
	precision    = 26
	maxLongitude = 180.0
	// maxLatitude is where the square Mercator map ends.
	maxLatitude = 85.05112878
	poleDegrees = 90.0

	earthRadiusMeters = 6372797.560856
	radiansPerDegree  = math.Pi / 180
)

// point is in degrees.
type point struct{ lon, lat float64 }

func (p point) valid() bool { return math.Abs(p.lon) <= maxLongitude && math.Abs(p.lat) <= maxLatitude }

// stepOf returns which of 2^bits steps across [-limit, limit] holds degrees.
// The upper limit itself is one step past the last, as in Redis's scores.
func stepOf(degrees, limit float64, bits int) uint64 {
	return uint64((degrees + limit) / (2 * limit) * float64(uint64(1)<<bits))
}

// middleOf is the inverse of stepOf, at full precision.
func middleOf(step uint64, limit float64) float64 {
	// The conversion stops a fused multiply-add, which would change the last digits on some processors.
	edge := func(step uint64) float64 { return -limit + float64(float64(step)/(1<<precision)*(2*limit)) }
	return min((edge(step)+edge(step+1))/2, limit)
}

var spreadMasks = [...]uint64{
	0x5555555555555555, 0x3333333333333333, 0x0f0f0f0f0f0f0f0f, 0x00ff00ff00ff00ff, 0x0000ffff0000ffff, 0x00000000ffffffff,
}

// spread moves bit i of a 32-bit number to bit 2i.
func spread(x uint64) uint64 {
	for i := len(spreadMasks) - 2; i >= 0; i-- {
		x = (x | x<<(1<<i)) & spreadMasks[i]
	}
	return x
}

// gather is the inverse of spread, and ignores the odd bits.
func gather(x uint64) uint64 {
	x &= spreadMasks[0]
	for i, mask := range spreadMasks[1:] {
		x = (x | x>>(1<<i)) & mask
	}
	return x
}

func cellOf(lonStep, latStep uint64) uint64 { return spread(lonStep)<<1 | spread(latStep) }

func (p point) score() uint64 {
	return cellOf(stepOf(p.lon, maxLongitude, precision), stepOf(p.lat, maxLatitude, precision))
}

// pointOf decodes any score, since any sorted set may be asked for positions.
// Go leaves a conversion that overflows to the processor, so those are spelled out.
func pointOf(score float64) point {
	var cell uint64
	switch {
	case score >= 1<<64:
	case score >= 0:
		cell = uint64(score)
	default:
		cell = uint64(int64(max(score, math.MinInt64)))
	}
	return point{lon: middleOf(gather(cell>>1), maxLongitude), lat: middleOf(gather(cell), maxLatitude)}
}

// geohash returns the public geohash of p, whose latitudes run from pole to pole.
// There are bits for ten letters only; Redis pads them with a zero.
func (p point) geohash() []byte {
	const alphabet, letterBits, letters = "0123456789bcdefghjkmnpqrstuvwxyz", 5, 10
	cell := cellOf(stepOf(p.lon, maxLongitude, precision), stepOf(p.lat, poleDegrees, precision))
	text := make([]byte, 0, letters+1)
	for i := 1; i <= letters; i++ {
		text = append(text, alphabet[cell>>(2*precision-i*letterBits)%uint64(len(alphabet))])
	}
	return append(text, '0')
}

func radians(degrees float64) float64 { return float64(degrees * radiansPerDegree) }

func metersBetweenLatitudes(a, b float64) float64 {
	return earthRadiusMeters * math.Abs(radians(b)-radians(a))
}

// metersTo is the haversine distance.
func (p point) metersTo(q point) float64 {
	across := math.Sin((radians(q.lon) - radians(p.lon)) / 2)
	if across == 0 {
		return metersBetweenLatitudes(p.lat, q.lat)
	}
	along := math.Sin((radians(q.lat) - radians(p.lat)) / 2)
	haversine := along*along + math.Cos(radians(p.lat))*math.Cos(radians(q.lat))*across*across
	return 2 * earthRadiusMeters * math.Asin(math.Sqrt(min(haversine, 1)))
}

// area is a circle or a box around a point, in meters, or a polygon.
type area struct {
	center        point
	box           bool
	radius        float64
	width, height float64
	corners       polygon
}

// locate returns p's distance from the center, if p is inside. A box's width is measured at p's latitude.
func (a *area) locate(p point) (meters float64, inside bool) {
	if a.corners != nil {
		return a.center.metersTo(p), a.corners.contains(p)
	}
	if !a.box {
		meters = a.center.metersTo(p)
		return meters, meters <= a.radius
	}
	if metersBetweenLatitudes(p.lat, a.center.lat) > a.height/2 || p.metersTo(point{a.center.lon, p.lat}) > a.width/2 {
		return 0, false
	}
	return a.center.metersTo(p), true
}

// reach returns how many degrees from the center a point inside can be.
func (a *area) reach() (lon, lat float64) {
	const slack = 1e-7 // degrees, for rounding
	lon = maxLongitude
	if a.corners != nil {
		lon, lat = a.corners.reach(a.center)
	} else if a.box {
		lat = a.height / 2 / earthRadiusMeters / radiansPerDegree
		// A width spans the most longitude where the box is nearest to a pole.
		nearestPole := min(math.Abs(a.center.lat)+lat, maxLatitude)
		quarter := min(a.width/4/earthRadiusMeters, math.Pi/2)
		if sine := math.Sin(quarter) / math.Cos(radians(nearestPole)); sine < 1 {
			lon = 2 * math.Asin(sine) / radiansPerDegree
		}
	} else if lat = a.radius / earthRadiusMeters / radiansPerDegree; math.Abs(a.center.lat)+lat < poleDegrees {
		lon = math.Asin(min(math.Sin(radians(lat))/math.Cos(radians(a.center.lat)), 1)) / radiansPerDegree
	}
	return lon + slack, lat + slack
}

// scoreRange is [from, to).
type scoreRange struct{ from, to uint64 }

// cover returns a few ranges, in order and apart, that hold the score of every point inside.
func (a *area) cover() []scoreRange {
	// The cells are as small as they can be while the area is at most this many across.
	const cellsAcross = 3
	lonReach, latReach := a.reach()
	share := min(max(lonReach/maxLongitude, latReach/maxLatitude), 1)
	// Scores on the date line are past 2^53, where a float cannot tell the smallest cells apart.
	bits := min(int(math.Log2(cellsAcross/share)), precision-1)

	west, east := a.center.lon-lonReach, a.center.lon+lonReach
	stretches := [][2]float64{{west, east}}
	if west < -maxLongitude {
		stretches = append(stretches, [2]float64{west + 2*maxLongitude, maxLongitude})
	}
	if east > maxLongitude {
		stretches = append(stretches, [2]float64{-maxLongitude, east - 2*maxLongitude})
	}
	step := func(degrees, limit float64) uint64 { return stepOf(min(max(degrees, -limit), limit), limit, bits) }
	south, north := step(a.center.lat-latReach, maxLatitude), step(a.center.lat+latReach, maxLatitude)

	var ranges []scoreRange
	dropped := 2 * (precision - bits)
	for _, stretch := range stretches {
		for x, last := step(stretch[0], maxLongitude), step(stretch[1], maxLongitude); x <= last; x++ {
			for y := south; y <= north; y++ {
				cell := cellOf(x, y)
				ranges = append(ranges, scoreRange{cell << dropped, (cell + 1) << dropped})
			}
		}
	}
	return joined(ranges)
}

func joined(ranges []scoreRange) []scoreRange {
	slices.SortFunc(ranges, func(a, b scoreRange) int { return cmp.Compare(a.from, b.from) })
	result := ranges[:1]
	for _, next := range ranges[1:] {
		if last := &result[len(result)-1]; next.from <= last.to {
			last.to = next.to
		} else {
			result = append(result, next)
		}
	}
	return result
}
