// Package geo is the commands on positions, which are kept in sorted sets.
package geo

import "picket/server/internal/command"

const (
	grow = command.Write | command.DenyOOM

	searchDifferences = "Without ASC or DESC, members come in the order of their scores, so COUNT with ANY may choose others than Redis. " +
		"Finds members that Redis can miss: at longitude 180, at the northern limit, and in areas that reach a pole."
	storeDifferences = searchDifferences + " A stored distance may differ from Redis's in its last digits."
)

const polygons = "Takes BYPOLYGON, from Valkey 9.0. "

// Commands returns the family's commands.
func Commands() []*command.Spec {
	reads := command.FirstKey(command.Reads)
	return command.InGroup("geo", []*command.Spec{
		{Name: "geoadd", Arity: -5, Flags: grow, Keys: command.FirstKey(command.Writes), Run: geoadd, Summary: "Adds members at positions, or moves them."},
		{Name: "geopos", Arity: -2, Flags: command.ReadOnly, Keys: reads, Run: geopos, Summary: "Returns the positions of members."},
		{Name: "geohash", Arity: -2, Flags: command.ReadOnly, Keys: reads, Run: geohash, Summary: "Returns the positions of members as geohashes."},
		{Name: "geodist", Arity: -4, Flags: command.ReadOnly, Keys: reads, Run: geodist, Summary: "Returns the distance between two members."},
		{
			Name: "geosearch", Arity: -7, Flags: command.ReadOnly, Keys: reads, Run: syntax{}.run,
			Summary: "Returns the members in a circle, a box or a polygon.", Differences: polygons + searchDifferences,
		},
		{
			Name: "geosearchstore", Arity: -8, Flags: grow, Run: syntax{stores: true}.run,
			Keys:    []command.KeySpec{command.Key(1, command.Writes), command.Key(2, command.Reads)},
			Summary: "Stores the members in a circle, a box or a polygon.", Differences: polygons + storeDifferences,
		},
		storingRadius("georadius", aroundPoint, "Returns or stores the members near a point."),
		storingRadius("georadiusbymember", aroundMember, "Returns or stores the members near a member."),
		{
			Name: "georadius_ro", Arity: -aroundPoint.firstOption(), Flags: command.ReadOnly, Keys: reads, Run: syntax{circle: aroundPoint}.run,
			Summary: "Returns the members near a point.", Differences: searchDifferences,
		},
		{
			Name: "georadiusbymember_ro", Arity: -aroundMember.firstOption(), Flags: command.ReadOnly, Keys: reads, Run: syntax{circle: aroundMember}.run,
			Summary: "Returns the members near a member.", Differences: searchDifferences,
		},
	}...)
}

func storingRadius(name string, circle circle, summary string) *command.Spec {
	first := circle.firstOption()
	return &command.Spec{
		Name: name, Arity: -first, Flags: grow, Run: syntax{circle: circle, stores: true}.run, Summary: summary, Differences: storeDifferences,
		Keys: []command.KeySpec{
			command.Key(1, command.Reads), command.KeyAfter("STORE", first, command.Writes), command.KeyAfter("STOREDIST", first, command.Writes),
		},
		// STORE may be repeated, and it is the last that counts, so that is the one that an ACL must see.
		FindKeys: func(args [][]byte, found []command.KeyRef) []command.KeyRef {
			found = append(found, command.KeyRef{Index: 1, Access: command.Reads})
			target := 0
			for i := first; i+1 < len(args); i++ {
				if command.Is(args[i], "STORE") || command.Is(args[i], "STOREDIST") {
					i++
					target = i
				}
			}
			if target > 0 {
				found = append(found, command.KeyRef{Index: target, Access: command.Writes})
			}
			return found
		},
	}
}
