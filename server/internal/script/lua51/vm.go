// Package lua51 turns gopher-lua into a sandboxed Lua 5.1.
//
// It keeps gopher-lua's parser, compiler and interpreter. It replaces the
// standard library, which differs from Lua 5.1 in many details and reaches the
// operating system, and it rewrites the constructs that gopher-lua evaluates
// differently before they are compiled.
package lua51

import (
	"context"
	"fmt"

	lua "github.com/yuin/gopher-lua"
)

const (
	// MaxString bounds any string that a script builds.
	MaxString = 512 << 20
	// maxSource bounds a chunk, whose syntax tree is many times larger and is built without a poll.
	maxSource = 16 << 20

	// maxNesting bounds protected calls and coroutines within one another.
	maxNesting = 200
	// Any Lua frame may hold a Go frame, as in a recursive metamethod, and Go's
	// stack overflow is fatal. So only the outer levels get deep stacks.
	deepLevels    = 3
	deepFrames    = 20000
	shallowFrames = 1000
	// maxSlots bounds the values on one level's stack.
	maxSlots = 1 << 18
	// maxResults is Lua's limit on what a library function may return.
	maxResults = 8000

	// pollEvery is the work, in instructions, between two polls.
	pollEvery = 1000
	// bytesPerInstruction is how much copying counts as one.
	bytesPerInstruction = 64
)

// VM is one Lua universe. It is not safe for concurrent use.
type VM struct {
	// Env is the environment of chunks that scripts load themselves.
	Env *lua.LTable

	// levels[n] runs protected calls nested n deep. gopher-lua closes every
	// open upvalue of a state on an error, which would detach a caller's locals
	// from its closures if pcall ran on the caller's state.
	levels []*lua.LState
	depth  int
	// resumed are the coroutines in progress, outermost first.
	resumed []*lua.LState

	meter      meter
	guard      *lua.LFunction
	intrinsics map[string]lua.LValue
	failure    Failure
	random     rand48
}

// Failure is an error that no script caught.
type Failure struct {
	Value lua.LValue
	// Source and Line locate the innermost Lua function. Source is empty if there was none.
	Source string
	Line   int
	// Interrupt is what poll returned, if that ended the script.
	Interrupt error
}

// New returns a VM that calls poll now and then while it runs.
// An error from poll ends the script, and pcall cannot catch it.
func New(poll func() error) *VM {
	vm := &VM{meter: meter{Context: context.Background(), poll: poll, heap: heapWatch{limit: maxHeapGrowth}}, random: newRand48()}
	L := lua.NewState(stateOptions(0))
	L.SetContext(&vm.meter)
	vm.levels = []*lua.LState{L}
	vm.guard = L.NewFunction(vm.guarded)
	vm.intrinsics = map[string]lua.LValue{
		concatName: L.NewFunction(concat),
		lengthName: L.NewFunction(length),
		boundName:  L.NewFunction(loopBound),
		extendName: L.NewFunction(extend),
	}
	return vm
}

func stateOptions(depth int) lua.Options {
	options := lua.Options{
		CallStackSize:       shallowFrames,
		RegistrySize:        256,
		RegistryGrowStep:    4096,
		RegistryMaxSize:     maxSlots,
		SkipOpenLibs:        true,
		MinimizeStackMemory: true,
	}
	if depth < deepLevels {
		options.CallStackSize = deepFrames
	}
	return options
}

// State returns the main state, for making tables and functions.
func (vm *VM) State() *lua.LState { return vm.levels[0] }

// Run calls fn and returns its first result.
func (vm *VM) Run(fn *lua.LFunction, args ...lua.LValue) (lua.LValue, *Failure) {
	vm.meter.reset()
	L := vm.enter(fn)
	for _, arg := range args {
		L.Push(arg)
	}
	failure := vm.call(L)
	result := L.Get(1)
	L.SetTop(0)
	L.G.CurrentThread = L
	if len(vm.levels) > deepLevels {
		clear(vm.levels[deepLevels:])
		vm.levels = vm.levels[:deepLevels]
	}
	return result, failure
}

// enter prepares a protected call of fn on the next level's state. The caller
// pushes the arguments there, then uses call.
func (vm *VM) enter(fn lua.LValue) *lua.LState {
	for len(vm.levels) <= vm.depth {
		L := lua.NewState(stateOptions(len(vm.levels)))
		L.G = vm.State().G
		L.SetContext(&vm.meter)
		vm.levels = append(vm.levels, L)
	}
	L := vm.levels[vm.depth]
	L.SetTop(0)
	L.Push(vm.guard)
	L.Push(fn)
	return L
}

// call finishes what enter began, and leaves the results on L's stack.
func (vm *VM) call(L *lua.LState) *Failure {
	vm.depth++
	err := L.PCall(L.GetTop()-1, lua.MultRet, nil)
	vm.depth--
	if err == nil {
		return nil
	}
	failure := vm.failure
	vm.failure = Failure{}
	if failure.Value == nil {
		failure.Value = lua.LString("stack overflow")
	}
	failure.Interrupt = vm.meter.err
	return &failure
}

// guarded calls its first argument. It sees an error while the frames still
// stand, which is the only time that its place can be found.
func (vm *VM) guarded(L *lua.LState) int {
	defer func() {
		cause := recover()
		if cause == nil {
			return
		}
		// A trace that is already set keeps gopher-lua from building one, at quadratic cost.
		L.Panic = func(*lua.LState) { panic(&lua.ApiError{Object: lua.LNil, StackTrace: "-"}) }
		source, line := innermost(L)
		vm.failure = Failure{Source: source, Line: line}
		if raised, ok := cause.(*lua.ApiError); ok {
			vm.failure.Value = reword(raised.Object)
		} else {
			vm.failure.Value = reword(lua.LString(position(source, line) + fmt.Sprint(cause)))
		}
		// Raising again closes the upvalues, which a Go panic has left open.
		L.RaiseError("")
	}()
	L.Call(L.GetTop()-1, lua.MultRet)
	return L.GetTop()
}

// meter is the context that gopher-lua consults before each instruction.
// Counting those calls needs no timer and no second goroutine.
type meter struct {
	context.Context
	poll   func() error
	credit int
	err    error
	heap   heapWatch
}

var closed = func() chan struct{} {
	c := make(chan struct{})
	close(c)
	return c
}()

func (m *meter) reset() { m.credit, m.err, m.heap.floor = pollEvery, nil, 0 }

func (m *meter) Done() <-chan struct{} {
	if m.spend(1) {
		return nil
	}
	return closed
}

func (m *meter) Err() error { return m.err }

// spend reports whether the script may go on. Once it may not, it never may.
func (m *meter) spend(work int) bool {
	m.credit -= work
	return m.credit > 0 || m.renew()
}

func (m *meter) renew() bool {
	if m.err == nil {
		m.err = m.poll()
	}
	if m.err == nil {
		m.err = m.heap.check()
	}
	if m.err != nil {
		return false
	}
	m.credit = pollEvery
	return true
}

// Spend accounts for work done in Go, in instructions, so that a script
// can be interrupted inside a library function too.
func Spend(L *lua.LState, work int) {
	if m := L.Context().(*meter); !m.spend(work) {
		Throw(L, lua.LString(m.err.Error()))
	}
}

// Reserve accounts for a string of the given size, and refuses one over MaxString.
func Reserve(L *lua.LState, size int) {
	CheckSize(L, size)
	SpendBytes(L, size)
}

// SpendBytes accounts for copying bytes.
func SpendBytes(L *lua.LState, size int) {
	Spend(L, size/bytesPerInstruction)
}

// CheckSize refuses a growing string once it is over MaxString. A large one brings
// the next poll nearer, so that little can be allocated before the heap is looked at.
func CheckSize(L *lua.LState, size int) {
	const bytesPerStep = 256 << 10
	if size > MaxString {
		Raise(L, "resulting string too large")
	}
	Spend(L, 1+size/bytesPerStep)
}
