// Package lua is a compiler and a register machine for Lua 5.1.
//
// It has no library and reaches nothing outside itself. A script cannot harm the
// process that runs it: its memory is counted, its recursion is bounded, and it
// can be stopped at any time. Nothing here is safe for concurrent use.
package lua

import "fmt"

const (
	// MaxString bounds any string that a script builds.
	MaxString = 512 << 20
	// MaxResults is Lua's limit on what a library function may return.
	MaxResults = 8000
	// PollEvery is the work, in instructions, between two polls.
	PollEvery = 10_000

	defaultMemoryLimit = 2 << 30
	// bytesPerInstruction is how much copying counts as one.
	bytesPerInstruction = 32
)

// State is one Lua universe.
type State struct {
	// credit is the work left until the next poll.
	credit int
	// stacks are the running thread's.
	stacks
	// nesting counts the calls in progress that a coroutine cannot yield across. Each may hold Go frames.
	nesting int

	// Globals is the environment of all functions.
	Globals *Table
	// StringMeta is the metatable of all strings.
	StringMeta *Table
	// Caught, if set, chooses what pcall returns for an error.
	Caught func(Value) Value
	// MemoryLimit bounds the bytes that a run can reach.
	MemoryLimit int

	// thread is the running coroutine, or nil.
	thread *Thread
	parking

	poll    func() error
	running bool
	// raised is the error on its way to a pcall. Nothing catches it once interrupt is set.
	raised    Value
	interrupt error

	memory
	stringStore
	compiler *compiler
	loan
}

// Failure is an error that no script caught.
type Failure struct {
	Value Value
	// Source and Line locate the innermost Lua function. Source is empty if there was none.
	Source string
	Line   int
	// Interrupt is set if the script was stopped: by poll, or for its memory.
	Interrupt error
}

// New returns a State that calls poll now and then while it runs.
// An error from poll ends the script, and pcall cannot catch it.
func New(poll func() error) *State {
	l := &State{poll: poll, MemoryLimit: defaultMemoryLimit}
	l.Globals = l.NewTable(0, 0)
	l.stacks = l.newStacks()
	return l
}

// Run calls fn and returns its first result.
func (l *State) Run(fn *Function, args ...Value) (result Value, failure *Failure) {
	if l.running, l.credit = true, PollEvery; !l.lending {
		l.censusAt = l.allocated + l.MemoryLimit
	}
	l.Push(fn.Value())
	for _, arg := range args {
		l.Push(arg)
	}
	if l.runOutermost() == finished {
		result = l.stack[0]
	} else {
		failure = &Failure{Value: l.raised, Interrupt: l.interrupt}
		failure.Source, failure.Line = l.innermost()
	}
	l.running, l.nesting, l.raised, l.interrupt = false, 0, Nil, nil
	if l.reset(); !l.small() {
		l.stacks = l.newStacks()
	}
	l.trim()
	for len(l.resident) > 0 {
		l.parkOldest()
	}
	return result, failure
}

// runOutermost turns a Go function's own panic into a failure of the script.
func (l *State) runOutermost() (o outcome) {
	defer func() {
		if cause := recover(); cause != nil {
			for l.thread != nil {
				l.switchBack(Dead)
			}
			l.running = false
			l.raised, o = l.String(fmt.Sprint(cause)), failed
		}
	}()
	l.nesting = 1
	return l.run(0, step{slot: 0, count: 1})
}

// Spend accounts for work done in Go, in instructions, so that a script
// can be interrupted inside a library function too.
func (l *State) Spend(work int) {
	if l.credit -= work; l.credit < 0 {
		l.renew()
	}
}

// SpendBytes accounts for reading or copying bytes.
func (l *State) SpendBytes(size int) { l.Spend(size / bytesPerInstruction) }

func (l *State) renew() {
	if l.credit = PollEvery; !l.running {
		return
	}
	if err := l.poll(); err != nil {
		l.Interrupt(err)
	}
}

// Interrupt ends the script with an error that pcall cannot catch.
func (l *State) Interrupt(err error) {
	l.interrupt = err
	l.Throw(Nil)
}
