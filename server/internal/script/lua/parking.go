package lua

import "slices"

// A running coroutine needs a stack that is longer than the window, though it may use a few slots.
// So that creating or keeping one is cheap, only the latest few have such a stack.
// The others are parked: they have a copy of just the slots in use.
const maxResident = 8

type parking struct {
	// resident are coroutines that got a stack of firstSlots, oldest first.
	resident []*Thread
	// spare are empty stacks of that size.
	spare [][]Value
}

func (t *Thread) parked() bool { return len(t.stack) < firstSlots }

func (l *State) firstStack() []Value {
	if len(l.spare) == 0 {
		l.charge(firstSlots * valueSize)
		return make([]Value, firstSlots)
	}
	last := len(l.spare) - 1
	stack := l.spare[last]
	l.spare = slices.Delete(l.spare, last, last+1)
	return stack
}

// moveTo puts the slots in use on another stack.
func (s *stacks) moveTo(stack []Value, used int) {
	copy(stack, s.stack[:used])
	s.stack = stack
	for _, u := range s.open {
		u.place = &stack[u.slot]
	}
}

func (l *State) unpark(t *Thread) {
	if len(l.resident) == maxResident {
		l.parkOldest()
	}
	t.moveTo(l.firstStack(), t.top)
	l.resident = append(l.resident, t)
}

// parkOldest leaves a coroutine as it is if it is at work, or if its stack has grown.
func (l *State) parkOldest() {
	t := l.resident[0]
	l.resident = slices.Delete(l.resident, 0, 1)
	if stack := t.stack; t.status == Suspended && len(stack) == firstSlots {
		l.count(t.top * valueSize)
		t.moveTo(make([]Value, t.top), t.top)
		l.giveBack(stack, t.high)
	}
}

func (l *State) giveBack(stack []Value, used int) {
	if len(stack) == firstSlots && len(l.spare) < maxResident {
		clear(stack[:used])
		l.spare = append(l.spare, stack)
	}
}

// retire takes the stacks of a coroutine that has ended.
func (l *State) retire(t *Thread) {
	if at := slices.Index(l.resident, t); at >= 0 {
		l.resident = slices.Delete(l.resident, at, at+1)
	}
	t.closeFrom(0)
	l.giveBack(t.stack, t.high)
	t.stacks, t.first = stacks{}, firstRoom{}
}
