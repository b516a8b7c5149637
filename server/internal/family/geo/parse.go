package geo

import (
	"picket/internal/resp"
	"picket/server/internal/command"
	"picket/server/internal/family/zsets"
	"picket/server/internal/value/zset"
)

// circle is how the GEORADIUS commands give their area, ahead of any option.
type circle uint8

const (
	inOptions    circle = iota // GEOSEARCH: key option...
	aroundPoint                // key longitude latitude radius unit option...
	aroundMember               // key member radius unit option...
)

func (ci circle) firstOption() int {
	return [...]int{inOptions: 2, aroundPoint: 6, aroundMember: 5}[ci]
}

// syntax tells the six search commands apart.
type syntax struct {
	circle circle
	stores bool
}

type order int8

const (
	unordered     order = 0
	nearestFirst  order = 1
	farthestFirst order = -1
)

// search is a parsed search command.
type search struct {
	syntax
	source zset.ZSet
	area   area
	unit   float64 // in meters

	fromMember, fromPoint, byRadius bool

	withDistance, withScore, withPoint bool
	order                              order
	count                              int64 // 0 for all
	anyMembers                         bool

	storing       bool
	target        []byte
	storeDistance bool
}

func (s *search) parse(c *command.Call) (ok bool) {
	args := c.Args[1:]
	if s.circle == inOptions && s.stores {
		s.storing, s.target, args = true, args[0], args[1:]
	}
	if s.source, ok = zsets.Read(c, args[0]); !ok {
		return false
	}
	switch {
	case s.circle == aroundPoint:
		ok = s.parseCenter(c, args[1:]) && s.parseRadius(c, args[3:])
	case s.circle == aroundMember && s.source.Len() > 0:
		ok = s.findCenter(c, args[1]) && s.parseRadius(c, args[2:])
	}
	for args = args[s.circle.firstOption()-1:]; ok && len(args) > 0; {
		args, ok = s.parseOption(c, args[0], args[1:])
	}
	if !ok {
		return false
	}
	problem := s.problem(string(c.Args[0]))
	if problem != "" {
		c.Out.Error(problem)
	}
	return problem == ""
}

func (s *search) parseOption(c *command.Call, word []byte, args [][]byte) (rest [][]byte, ok bool) {
	switch {
	case command.Is(word, "WITHDIST"):
		s.withDistance = true
	case command.Is(word, "WITHHASH"):
		s.withScore = true
	case command.Is(word, "WITHCOORD"):
		s.withPoint = true
	case command.Is(word, "ANY"):
		s.anyMembers = true
	case command.Is(word, "ASC"):
		s.order = nearestFirst
	case command.Is(word, "DESC"):
		s.order = farthestFirst
	case len(args) > 0 && command.Is(word, "COUNT"):
		return args[1:], s.parseCount(c, args[0])
	case s.circle == inOptions:
		return s.parseSearchOption(c, word, args)
	case s.stores && len(args) > 0 && (command.Is(word, "STORE") || command.Is(word, "STOREDIST")):
		s.storing, s.target, s.storeDistance = true, args[0], command.Is(word, "STOREDIST")
		return args[1:], true
	default:
		c.Out.Error(command.ErrSyntax)
		return nil, false
	}
	return args, true
}

// parseSearchOption reads the options that only GEOSEARCH and GEOSEARCHSTORE have.
func (s *search) parseSearchOption(c *command.Call, word []byte, args [][]byte) (rest [][]byte, ok bool) {
	switch {
	case s.stores && command.Is(word, "STOREDIST"):
		s.storeDistance = true
		return args, true
	case !s.fromPoint && len(args) >= 1 && command.Is(word, "FROMMEMBER"):
		s.fromMember = true
		return args[1:], s.source.Len() == 0 || s.findCenter(c, args[0])
	case !s.fromMember && len(args) >= 2 && command.Is(word, "FROMLONLAT"):
		s.fromPoint = true
		return args[2:], s.parseCenter(c, args)
	case !s.area.box && len(args) >= 2 && command.Is(word, "BYRADIUS"):
		s.byRadius = true
		return args[2:], s.parseRadius(c, args)
	case !s.byRadius && len(args) >= 3 && command.Is(word, "BYBOX"):
		s.area.box = true
		return args[3:], s.parseBox(c, args)
	case s.area.corners == nil && len(args) >= 1 && command.Is(word, "BYPOLYGON"):
		return s.parsePolygon(c, args)
	}
	c.Out.Error(command.ErrSyntax)
	return nil, false
}

// problem returns the error for options that do not go together, if any.
func (s *search) problem(name string) string {
	const noExtras = " is not compatible with WITHDIST, WITHHASH and WITHCOORD options"
	switch {
	case s.storing && s.extras() > 0 && s.circle == inOptions:
		return "ERR GEOSEARCHSTORE" + noExtras
	case s.storing && s.extras() > 0:
		return "ERR STORE option in GEORADIUS" + noExtras
	case s.area.corners != nil && (s.fromMember || s.fromPoint || s.byRadius || s.area.box):
		return command.ErrSyntax
	case s.circle == inOptions && s.area.corners == nil && !s.fromMember && !s.fromPoint:
		return "ERR exactly one of FROMMEMBER or FROMLONLAT can be specified for " + name
	case s.circle == inOptions && s.area.corners == nil && !s.byRadius && !s.area.box:
		return "ERR exactly one of BYRADIUS and BYBOX can be specified for " + name
	case s.anyMembers && s.count == 0:
		return "ERR the ANY argument requires COUNT argument"
	}
	return ""
}

// extras counts what is replied with each member.
func (s *search) extras() (n int) {
	for _, wanted := range [...]bool{s.withDistance, s.withScore, s.withPoint} {
		if wanted {
			n++
		}
	}
	return n
}

func (s *search) parseCount(c *command.Call, arg []byte) (ok bool) {
	if s.count, ok = c.Int(arg); ok && s.count <= 0 {
		c.Out.Error("ERR COUNT must be > 0")
		return false
	}
	return ok
}

func (s *search) parseCenter(c *command.Call, args [][]byte) (ok bool) {
	s.area.center, ok = parsePoint(c, args)
	return ok
}

func (s *search) findCenter(c *command.Call, member []byte) bool {
	score, found := s.source.Score(member)
	if !found {
		c.Out.Error("ERR could not decode requested zset member")
	}
	s.area.center = pointOf(score)
	return found
}

func parseLength(c *command.Call, arg []byte, name string) (length float64, ok bool) {
	if length, ok = resp.ParseFloat(arg); !ok {
		c.Out.Error("ERR need numeric " + name)
	}
	return length, ok
}

func (s *search) parseRadius(c *command.Call, args [][]byte) bool {
	radius, ok := parseLength(c, args[0], "radius")
	if !ok {
		return false
	}
	if radius < 0 {
		c.Out.Error("ERR radius cannot be negative")
		return false
	}
	s.unit, ok = parseUnit(c, args[1])
	s.area.radius = radius * s.unit
	return ok
}

func (s *search) parseBox(c *command.Call, args [][]byte) bool {
	width, ok := parseLength(c, args[0], "width")
	if !ok {
		return false
	}
	height, ok := parseLength(c, args[1], "height")
	if !ok {
		return false
	}
	if width < 0 || height < 0 {
		c.Out.Error("ERR height or width cannot be negative")
		return false
	}
	s.unit, ok = parseUnit(c, args[2])
	s.area.width, s.area.height = width*s.unit, height*s.unit
	return ok
}

func (s *search) parsePolygon(c *command.Call, args [][]byte) (rest [][]byte, ok bool) {
	count, ok := c.IntIn(args[0], 3, int64(len(args[1:])/2), "ERR GEOSEARCH BYPOLYGON must have at least 3 vertices")
	s.area.corners, rest = make(polygon, count), args[1:]
	for i := 0; ok && i < len(s.area.corners); i, rest = i+1, rest[2:] {
		s.area.corners[i], ok = parsePoint(c, rest)
	}
	s.unit, s.area.center = 1, s.area.corners.center()
	return rest, ok
}
