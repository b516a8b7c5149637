package geo

import (
	"bytes"
	"math"
	"slices"
	"strconv"

	"picket/internal/resp"
	"picket/server/internal/command"
	"picket/server/internal/family/zsets"
)

// parsePoint reads a longitude and a latitude. Like the other parsers here, it has replied if ok is false.
func parsePoint(c *command.Call, args [][]byte) (p point, ok bool) {
	if p.lon, ok = c.Float(args[0]); !ok {
		return p, false
	}
	if p.lat, ok = c.Float(args[1]); !ok {
		return p, false
	}
	if !p.valid() {
		c.Out.Error("ERR invalid longitude,latitude pair " + sixDecimals(p.lon) + "," + sixDecimals(p.lat))
	}
	return p, p.valid()
}

func sixDecimals(f float64) string {
	if math.IsInf(f, 0) {
		return string(resp.AppendFloat(nil, f))
	}
	return strconv.FormatFloat(f, 'f', 6, 64)
}

func parseUnit(c *command.Call, arg []byte) (meters float64, ok bool) {
	switch {
	case command.Is(arg, "M"):
		return 1, true
	case command.Is(arg, "KM"):
		return 1000, true
	case command.Is(arg, "FT"):
		return 0.3048, true
	case command.Is(arg, "MI"):
		return 1609.34, true
	}
	c.Out.Error("ERR unsupported unit provided. please use M, KM, FT, MI")
	return 0, false
}

func replyDistance(c *command.Call, distance float64) {
	var buf [32]byte
	c.Out.Bulk(strconv.AppendFloat(buf[:0], distance, 'f', 4, 64))
}

// replyPoint writes 17 decimals less trailing zeros, which is not how other doubles are printed.
func replyPoint(c *command.Call, p point) {
	c.Out.Array(2)
	for _, degrees := range [...]float64{p.lon, p.lat} {
		var buf [32]byte
		text := strconv.AppendFloat(buf[:0], degrees, 'f', 17, 64)
		text = bytes.TrimSuffix(bytes.TrimRight(text, "0"), []byte("."))
		if c.Out.RESP3 {
			c.Out.Buf = append(append(append(c.Out.Buf, ','), text...), '\r', '\n')
		} else {
			c.Out.Bulk(text)
		}
	}
}

func geoadd(c *command.Call) {
	var onlyNew, onlyExisting bool
	rest := c.Args[2:]
	for ; len(rest) > 0; rest = rest[1:] {
		nx, xx := command.Is(rest[0], "NX"), command.Is(rest[0], "XX")
		if !nx && !xx && !command.Is(rest[0], "CH") {
			break
		}
		onlyNew, onlyExisting = onlyNew || nx, onlyExisting || xx
	}
	const triple = 3 // longitude, latitude, member
	if len(rest)%triple != 0 || onlyNew && onlyExisting {
		c.Out.Error(command.ErrSyntax)
		return
	}
	args := slices.Clone(c.Args[2 : len(c.Args)-len(rest)])
	for place := range slices.Chunk(rest, triple) {
		p, ok := parsePoint(c, place)
		if !ok {
			return
		}
		args = append(args, strconv.AppendUint(nil, p.score(), 10), place[2])
	}
	if zsets.Add(c, args); c.Changes > 0 {
		c.Emit("ZADD").Arg(c.Args[1]).Arg(args...).End()
	}
}

// forEachMember replies with an item for each member that the command names.
func forEachMember(c *command.Call, found func(point), missing func()) {
	z, ok := zsets.Read(c, c.Args[1])
	if !ok {
		return
	}
	c.Out.Array(len(c.Args[2:]))
	for _, member := range c.Args[2:] {
		if score, ok := z.Score(member); ok {
			found(pointOf(score))
		} else {
			missing()
		}
	}
}

func geopos(c *command.Call) {
	forEachMember(c, func(p point) { replyPoint(c, p) }, c.Out.NullArray)
}

func geohash(c *command.Call) {
	forEachMember(c, func(p point) { c.Out.Bulk(p.geohash()) }, c.Out.Null)
}

func geodist(c *command.Call) {
	unit := 1.0
	switch options := c.Args[4:]; {
	case len(options) > 1:
		c.Out.Error(command.ErrSyntax)
		return
	case len(options) == 1:
		var ok bool
		if unit, ok = parseUnit(c, options[0]); !ok {
			return
		}
	}
	z, ok := zsets.Read(c, c.Args[1])
	if !ok {
		return
	}
	from, foundFrom := z.Score(c.Args[2])
	to, foundTo := z.Score(c.Args[3])
	if !foundFrom || !foundTo {
		c.Out.Null()
		return
	}
	replyDistance(c, pointOf(from).metersTo(pointOf(to))/unit)
}
