package differential

import (
	"fmt"
	"slices"
	"strings"

	"picket/internal/resp"
)

var _ = pool("geounit", "m", "km", "km", "KM", "mi", "ft")
var _ = pool("geolength", "0", "1", "50", "200.5", "700", "3000")

// located generates a command in which each "@" is a position. Positions gather in
// a few places, the date line among them, and no two are equally far from a third.
func located(syntax string) func(*generator) []string {
	centers := [][2]float64{{13, 38}, {13, 38}, {0, 0}, {178, -20}, {-178, -20}}
	return func(g *generator) (args []string) {
		for _, arg := range g.expand(syntax) {
			if arg != "@" {
				args = append(args, arg)
				continue
			}
			center := centers[g.IntN(len(centers))]
			args = append(args, fmt.Sprint(center[0]+g.Float64()*3.9-1.95), fmt.Sprint(center[1]+g.Float64()*6-3))
		}
		return args
	}
}

// sameMatches ignores the order of a search, which ASC and DESC fix but for ties.
func sameMatches(got, want resp.Value) bool { return same(unordered(got), unordered(want)) }

// notPositions is true of a command on an ordinary sorted set, whose members all lie in one corner of the map.
func notPositions(args []string) bool {
	return slices.ContainsFunc(args, func(arg string) bool { return strings.HasPrefix(arg, "zset") })
}

// endlessArea is true of a search wider than the Earth, in which Redis misses members.
func endlessArea(args []string) bool {
	return notPositions(args) || slices.ContainsFunc(args, func(arg string) bool { return arg == "inf" || strings.HasPrefix(arg, "92233") })
}

const (
	geoExtras = " [WITHDIST] [WITHHASH] [WITHCOORD]"
	geoSorted = " (ASC|DESC|COUNT <count>|DESC COUNT <count>)"
	geoRadius = "((GEORADIUS|GEORADIUS_RO) <key:geo> @ | (GEORADIUSBYMEMBER|GEORADIUSBYMEMBER_RO) <key:geo> <member>) <geolength> <geounit>"
	geoArea   = " (FROMMEMBER <member> | FROMLONLAT @) (BYRADIUS <geolength> | BYBOX <geolength> <geolength>) <geounit>"
)

var _ = register(family{Name: "geo", Isolated: true, Config: []string{"zset-max-listpack-entries", "3"}, Forms: []form{
	{Syntax: "GEOADD", Generate: located("GEOADD <key:geo> [NX|XX] [CH] (@ <member>)..."), Weight: 3},
	{Syntax: "GEOADD", Generate: located("GEOADD <key:geo> (@ <int:0:200>)..."), Weight: 3},
	{Syntax: "GEOADD edges1 (180|-180|0|180.1) (85.05112878|-85.05112878|0|85.06) <member>", Intact: true},
	{Syntax: "(GEOPOS|GEOHASH) (<key:geo>|edges1|zset1) [<member>...]", Weight: 2},
	{Syntax: "GEODIST (<key:geo>|edges1) <member> <member> [<geounit>]"},
	{Syntax: "GEORADIUS", Generate: located(geoRadius + geoExtras + " [COUNT 1000 ANY]"), Same: sameMatches, Skip: endlessArea, Weight: 3},
	{Syntax: "GEORADIUS", Generate: located(geoRadius + geoExtras + geoSorted), Intact: true, Skip: notPositions, Weight: 2},
	{Syntax: "GEORADIUS", Generate: located(geoRadius + " [COUNT <count>] STORE found1"), Same: sameMatches, Skip: endlessArea},
	{Syntax: "GEOSEARCH", Generate: located("GEOSEARCH <key:geo>" + geoArea + geoExtras), Same: sameMatches, Skip: endlessArea, Weight: 3},
	{Syntax: "GEOSEARCH", Generate: located("GEOSEARCH <key:geo>" + geoArea + geoExtras + geoSorted), Intact: true, Skip: notPositions, Weight: 2},
	{Syntax: "GEOSEARCHSTORE", Generate: located("GEOSEARCHSTORE found2 <key:geo>" + geoArea + " [COUNT <count>]"), Skip: endlessArea},
}})
