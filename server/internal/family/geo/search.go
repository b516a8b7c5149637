package geo

import (
	"cmp"
	"slices"

	"picket/server/internal/command"
	"picket/server/internal/family/collection"
	"picket/server/internal/family/zsets"
	"picket/server/internal/keyspace"
	"picket/server/internal/value/zset"
)

type match struct {
	member        []byte
	score, meters float64
}

func (sy syntax) run(c *command.Call) {
	s := search{syntax: sy}
	if !s.parse(c) {
		return
	}
	matches := s.find()
	if s.order == unordered && s.count > 0 && !s.anyMembers {
		s.order = nearestFirst
	}
	if s.order != unordered {
		slices.SortStableFunc(matches, func(a, b match) int { return int(s.order) * cmp.Compare(a.meters, b.meters) })
	}
	if s.count > 0 && s.count < int64(len(matches)) {
		matches = matches[:s.count]
	}
	if s.storing {
		s.store(c, matches)
	} else {
		s.reply(c, matches)
	}
}

func (s *search) find() (matches []match) {
	for _, scores := range s.area.cover() {
		from, to := s.source.CountBelow(float64(scores.from), false), s.source.CountBelow(float64(scores.to), false)
		for member, score := range s.source.Range(from, to, false) {
			meters, inside := s.area.locate(pointOf(score))
			if !inside {
				continue
			}
			matches = append(matches, match{member, score, meters})
			if s.anyMembers && int64(len(matches)) == s.count {
				return matches
			}
		}
	}
	return matches
}

func (s *search) reply(c *command.Call, matches []match) {
	extras := s.extras()
	c.Out.Array(len(matches))
	for _, m := range matches {
		if extras > 0 {
			c.Out.Array(1 + extras)
		}
		c.Out.Bulk(m.member)
		if s.withDistance {
			replyDistance(c, m.meters/s.unit)
		}
		if s.withScore {
			c.Out.Int(int64(m.score))
		}
		if s.withPoint {
			replyPoint(c, pointOf(m.score))
		}
	}
}

func (s *search) store(c *command.Call, matches []match) {
	result, limits := zset.Open(keyspace.Value{}, &c.Scratch), zset.LimitsOf(c.Limits)
	result.Expect(len(matches), limits)
	for _, m := range matches {
		if s.storeDistance {
			m.score = m.meters / s.unit
		}
		result.Put(m.member, m.score, limits)
	}
	event := "georadiusstore"
	if s.circle == inOptions {
		event = "geosearchstore"
	}
	collection.Replace(c, s.target, result.Value(), result.Len(), command.ZSetEvents, event)
	// Sines differ in their last digit from one platform to another, so a replica is sent the result.
	if c.Changes > 0 {
		zsets.EmitStored(c, s.target, &result)
	}
}
