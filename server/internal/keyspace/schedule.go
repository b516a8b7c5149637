package keyspace

// appointment is an object's earliest element deadline.
type appointment struct {
	deadline int64
	object   handle
}

// reschedule gives an object its place in the schedule, or takes it out if deadline is 0.
func (s *objectSet) reschedule(h handle, deadline int64) {
	i := int(s.entries[h].place) - 1
	switch {
	case deadline != 0 && i < 0:
		s.schedule = append(s.schedule, appointment{})
		s.sift(len(s.schedule)-1, appointment{deadline, h})
	case deadline != 0:
		s.sift(i, appointment{deadline, h})
	case i >= 0:
		last := s.schedule[len(s.schedule)-1]
		s.schedule, s.entries[h].place = s.schedule[:len(s.schedule)-1], 0
		if last.object != h {
			s.sift(i, last)
		}
	}
}

// sift fills the hole at i with a, moving the hole up or down until the order holds.
func (s *objectSet) sift(i int, a appointment) {
	for ; i > 0 && a.deadline < s.schedule[(i-1)/2].deadline; i = (i - 1) / 2 {
		s.seat(i, s.schedule[(i-1)/2])
	}
	for child := 2*i + 1; child < len(s.schedule); i, child = child, 2*child+1 {
		if child+1 < len(s.schedule) && s.schedule[child+1].deadline < s.schedule[child].deadline {
			child++
		}
		if a.deadline <= s.schedule[child].deadline {
			break
		}
		s.seat(i, s.schedule[child])
	}
	s.seat(i, a)
}

func (s *objectSet) seat(i int, a appointment) {
	s.schedule[i], s.entries[a.object].place = a, int32(i+1)
}

// eachDue visits the objects at and below place i whose deadlines are before now, until visit returns false.
func (s *objectSet) eachDue(i int, now int64, visit func(handle) bool) (more bool) {
	if i >= len(s.schedule) || s.schedule[i].deadline >= now {
		return true
	}
	return visit(s.schedule[i].object) && s.eachDue(2*i+1, now, visit) && s.eachDue(2*i+2, now, visit)
}
