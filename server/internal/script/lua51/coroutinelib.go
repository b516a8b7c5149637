package lua51

import (
	"slices"

	lua "github.com/yuin/gopher-lua"
)

// coroutines wraps gopher-lua's create and resume, to bound their nesting,
// meter them, and keep their status as Lua does.
type coroutines struct {
	vm                   *VM
	rawCreate, rawResume lua.LGFunction
}

func (vm *VM) coroutineLibrary() *lua.LTable {
	L := vm.State()
	lua.OpenCoroutine(L)
	raw := L.Get(-1).(*lua.LTable)
	L.Pop(1)
	borrow := func(name string) lua.LGFunction { return raw.RawGetString(name).(*lua.LFunction).GFunction }
	c := &coroutines{vm: vm, rawCreate: borrow("create"), rawResume: borrow("resume")}
	library := NewLibrary(L, map[string]lua.LGFunction{
		"create":  c.create,
		"resume":  c.resume,
		"running": c.running,
		"status":  func(L *lua.LState) int { return Return(L, lua.LString(c.status(checkCoroutine(L)))) },
		"wrap":    c.wrap,
	})
	// gopher-lua's yield works only where all its results are wanted, and not as a tail call.
	wrapper, err := vm.Load("local yield, pass = ... return function(...) return pass(yield(...)) end", "", raw)
	if err != nil {
		panic(err)
	}
	yield, _ := vm.Run(wrapper, raw.RawGetString("yield"), L.NewFunction((*lua.LState).GetTop))
	library.RawSetString("yield", yield)
	return library
}

func checkCoroutine(L *lua.LState) *lua.LState {
	thread, ok := L.Get(1).(*lua.LState)
	if !ok {
		ArgError(L, 1, "coroutine expected")
	}
	return thread
}

func (c *coroutines) create(L *lua.LState) int {
	if fn, ok := L.Get(1).(*lua.LFunction); !ok || fn.IsG {
		ArgError(L, 1, "Lua function expected")
	}
	// A thread inherits its maker's options, and would derive a context that does not count.
	Spend(L, pollEvery/10)
	options := L.Options
	L.Options = stateOptions(maxNesting)
	L.RemoveContext()
	defer func() {
		L.Options = options
		L.SetContext(&c.vm.meter)
	}()
	c.rawCreate(L)
	L.Get(-1).(*lua.LState).SetContext(&c.vm.meter)
	return 1
}

func (c *coroutines) status(thread *lua.LState) string {
	switch at := slices.Index(c.vm.resumed, thread); {
	case thread.Dead:
		return "dead"
	case at < 0:
		return "suspended"
	case at == len(c.vm.resumed)-1:
		return "running"
	}
	return "normal"
}

func (c *coroutines) running(L *lua.LState) int {
	if n := len(c.vm.resumed); n > 0 {
		return Return(L, c.vm.resumed[n-1])
	}
	return Return(L, lua.LNil)
}

func (c *coroutines) resume(L *lua.LState) int {
	vm, thread := c.vm, checkCoroutine(L)
	if status := c.status(thread); status != "suspended" {
		return Return(L, lua.LFalse, lua.LString("cannot resume "+status+" coroutine"))
	}
	if vm.depth >= maxNesting {
		return Return(L, lua.LFalse, lua.LString("C stack overflow"))
	}
	vm.depth++
	vm.resumed = append(vm.resumed, thread)
	defer func() {
		vm.depth--
		vm.resumed = slices.Delete(vm.resumed, len(vm.resumed)-1, len(vm.resumed))
	}()
	results := c.rawResume(L)
	if L.Get(-results) == lua.LFalse {
		Spend(L, 1)
		L.Replace(-1, reword(L.Get(-1)))
	}
	return results
}

func (c *coroutines) wrap(L *lua.LState) int {
	c.create(L)
	thread := L.Get(-1)
	return Return(L, L.NewFunction(func(L *lua.LState) int {
		L.Insert(thread, 1)
		results := c.resume(L)
		if L.Get(-results) == lua.LFalse {
			if message, ok := ToString(L.Get(-1)); ok {
				Raise(L, "%s", message)
			}
			Throw(L, L.Get(-1))
		}
		return results - 1
	}))
}
