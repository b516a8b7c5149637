package lua51

import (
	"iter"
	"maps"
	"slices"

	lua "github.com/yuin/gopher-lua"
)

// arrayLimit is the first index that a table keeps in its hash part.
// gopher-lua fills a table's array up to any index below its limit, so with
// its default t[60000000] = true takes a gigabyte. Len and Index see both parts.
const arrayLimit = 1 << 18

const readOnlyMessage = "Attempt to modify a readonly table"

func init() { lua.MaxArrayIndex = arrayLimit }

// Index returns t[i] without metamethods.
func Index(t *lua.LTable, i int) lua.LValue {
	if i > 0 && i < arrayLimit {
		return t.RawGetInt(i)
	}
	return t.RawGetH(lua.LNumber(i))
}

// Len returns #t.
func Len(t *lua.LTable) int {
	present := t.Len()
	if present < arrayLimit-1 {
		return present
	}
	absent := present + 1
	for absent < 1<<52 && Index(t, absent) != lua.LNil {
		present, absent = absent, absent*2
	}
	for absent-present > 1 {
		if middle := (present + absent) / 2; Index(t, middle) != lua.LNil {
			present = middle
		} else {
			absent = middle
		}
	}
	return present
}

// next is t.Next, but for an index that table.remove has cut off, after which that skips a key.
func next(t *lua.LTable, key lua.LValue) (lua.LValue, lua.LValue) {
	following, value := t.Next(key)
	if !inArray(key) || inArray(following) || t.RawGet(key) != lua.LNil {
		return following, value
	}
	if last := t.Len(); last > 0 {
		return t.Next(lua.LNumber(last))
	}
	return t.Next(lua.LNil)
}

func inArray(key lua.LValue) bool {
	n, ok := key.(lua.LNumber)
	return ok && n >= 1 && n < arrayLimit && n == lua.LNumber(int(n))
}

// Pairs visits t's array in order, then its other keys as they were added.
func Pairs(t *lua.LTable) iter.Seq2[lua.LValue, lua.LValue] {
	t = contents(t)
	return func(yield func(key, value lua.LValue) bool) {
		for key, value := t.Next(lua.LNil); key != lua.LNil && yield(key, value); {
			key, value = next(t, key)
		}
	}
}

// NewLibrary returns a table of Go functions.
func NewLibrary(L *lua.LState, functions map[string]lua.LGFunction) *lua.LTable {
	library := L.CreateTable(0, len(functions))
	for _, name := range slices.Sorted(maps.Keys(functions)) {
		library.RawSetString(name, L.NewFunction(functions[name]))
	}
	return library
}

// viewMark is the metatable of a view's metatable. No script can put a userdata there.
var viewMark = &lua.LUserData{}

// ReadOnly returns a view of t that scripts can read but not change: an
// empty table that forwards to t. The library's raw functions see through it.
func ReadOnly(L *lua.LState, t *lua.LTable) *lua.LTable {
	meta := NewLibrary(L, map[string]lua.LGFunction{"__newindex": func(L *lua.LState) int {
		Raise(L, readOnlyMessage)
		return 0
	}})
	meta.Metatable = viewMark
	view := L.CreateTable(0, 0)
	view.Metatable = meta
	Redirect(view, t)
	return view
}

// Redirect makes a view from ReadOnly show t.
func Redirect(view, t *lua.LTable) { view.Metatable.(*lua.LTable).RawSetString("__index", t) }

// contents returns the table behind a view, and any other table itself.
func contents(t *lua.LTable) *lua.LTable {
	if meta, ok := t.Metatable.(*lua.LTable); ok && meta.Metatable == viewMark {
		return meta.RawGetString("__index").(*lua.LTable)
	}
	return t
}

// checkTable returns argument n, for reading only.
func checkTable(L *lua.LState, n int) *lua.LTable {
	t, ok := L.Get(n).(*lua.LTable)
	if !ok {
		typeError(L, n, "table")
	}
	return contents(t)
}

func checkWritable(L *lua.LState, n int) *lua.LTable {
	t := checkTable(L, n)
	if t != L.Get(n) {
		Throw(L, lua.LString(readOnlyMessage))
	}
	return t
}

// metamethod returns nil if value has none for the event.
func metamethod(value lua.LValue, event string) lua.LValue {
	if t, ok := value.(*lua.LTable); ok {
		if meta, ok := t.Metatable.(*lua.LTable); ok {
			if method := meta.RawGetString(event); method != lua.LNil {
				return method
			}
		}
	}
	return nil
}
