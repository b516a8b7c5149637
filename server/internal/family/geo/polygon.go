package geo

import "math"

// polygon is its corners in order. Its edges are straight on a map of longitudes and latitudes, and do not cross the date line.
type polygon []point

// contains counts the edges to the east of p.
func (corners polygon) contains(p point) (inside bool) {
	a := corners[len(corners)-1]
	for _, b := range corners {
		if (a.lat > p.lat) != (b.lat > p.lat) && p.lon < b.lon+(a.lon-b.lon)*(p.lat-b.lat)/(a.lat-b.lat) {
			inside = !inside
		}
		a = b
	}
	return inside
}

// center is the point above the mean of the corners in space.
func (corners polygon) center() point {
	var x, y, z float64
	for _, p := range corners {
		lon, lat := radians(p.lon), radians(p.lat)
		x, y, z = x+math.Cos(lat)*math.Cos(lon), y+math.Cos(lat)*math.Sin(lon), z+math.Sin(lat)
	}
	return point{math.Atan2(y, x) / radiansPerDegree, math.Atan2(z, math.Hypot(x, y)) / radiansPerDegree}
}

// reach returns how many degrees from a point the farthest corners are.
func (corners polygon) reach(from point) (lon, lat float64) {
	for _, p := range corners {
		lon, lat = max(lon, math.Abs(p.lon-from.lon)), max(lat, math.Abs(p.lat-from.lat))
	}
	return lon, lat
}
